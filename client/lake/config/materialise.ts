import { existsSync } from "node:fs";
import { readText } from "../../support/files.js";
import { parseToml } from "../../support/toml.js";
import { findLakefile } from "../lakefile/read-lakefile.js";
import { failureOf } from "../program.js";
import { leanTokens } from "../sources/tokens.js";
import type { Lake } from "../workspace.js";
import { type Dependency, readDependencies } from "./manifest.js";
import { readHead } from "./pins.js";

/**
 * Has Lake bring each dependency to its pin, unless all are there, and returns warnings.
 * This must come before any output is restored: Lake may delete a package's folder to clone it.
 */
export async function materialise(root: string, lake: Lake | undefined): Promise<string[]> {
  if (lake === undefined) return [];
  const dependencies = readDependencies(root);
  if (dependencies === undefined ? !requiresAnything(root) : [...dependencies.values()].every(isInPlace)) return [];
  const result = await lake.run(["resolve-deps"], root);
  if (result.status !== 0) return [`Lake could not fetch the dependencies: ${failureOf(result).replace(/\.$/, "")}.`];
  if (dependencies !== undefined) return [];
  // `lake build` would have done the same a moment later.
  return ["There was no lake-manifest.json, so Lake has written one. Commit it: keys depend on its revisions."];
}

function requiresAnything(root: string): boolean {
  const path = findLakefile(root);
  if (path === undefined) return false;
  const text = readText(path) ?? "";
  if (path.endsWith(".toml")) return parseToml(text, path).require !== undefined;
  return [...leanTokens(text)].some((token) => token.kind === "word" && token.text === "require");
}

/** Lake can do nothing for a path that is absent, unless it is Lake's own copy. */
function isInPlace({ entry, dir, checkout }: Dependency): boolean {
  if (checkout !== undefined) return readHead(checkout.dir) === checkout.entry.rev;
  return entry.type !== "path" || !entry.isCopied || existsSync(dir);
}
