import { existsSync } from "node:fs";
import { attempt } from "../support/attempt.js";
import { readRange } from "../support/files.js";
import { outputPath, outputStems } from "./outputs.js";
import { OLEAN_HEADER_BYTES, parseOleanHeader } from "./traces/olean-header.js";
import { lakeVersion } from "./versions.js";
import type { Module, Workspace } from "./workspace.js";

/** A warning if this release does not know the project's Lean. A nightly's name states no version, but its outputs do. */
export function describeUnknownLean({ toolchain, packages }: Workspace, modules: Module[]): string | undefined {
  const built = new Set(packages.filter(({ libDir }) => existsSync(libDir)));
  const oleanOf = (module: Module) => outputPath(outputStems(module), "olean");
  const sample = modules.find((module) => built.has(module.package) && existsSync(oleanOf(module)));
  const header = sample && attempt(() => parseOleanHeader(readRange(oleanOf(sample), 0, OLEAN_HEADER_BYTES)));
  const unknown = [toolchain.version, header?.version].find((version) => !lakeVersion(version).isKnown);
  return (
    unknown &&
    `This lake-cache does not know Lean ${unknown}, so it leaves more to Lake and hard-links no files. A newer lake-cache may know it.`
  );
}
