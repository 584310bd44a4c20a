import { existsSync } from "node:fs";
import { join } from "node:path";
import { readText } from "../../support/files.js";
import { parseToml } from "../../support/toml.js";
import { ELAN_PROGRESS } from "../elan.js";
import { decodeRequires } from "../lakefile/decode.js";
import { readLeanLakefile } from "../lakefile/lean-lakefile.js";
import { findLakefile } from "../lakefile/read-lakefile.js";
import { byLine, failureOf } from "../program.js";
import { leanTokens } from "../sources/tokens.js";
import type { Lake } from "../workspace.js";
import { type Dependency, readDependencies } from "./manifest.js";
import { keptOptions, readsOptions } from "./options.js";
import { gitRefusal, readHead } from "./pins.js";

/**
 * Has Lake bring each dependency to its pin, unless all are there, and returns warnings.
 * This must come before any output is restored: Lake may delete a package's folder to clone it.
 */
export async function materialise(
  root: string,
  lake: Lake | undefined,
  onNote?: (message: string) => void,
): Promise<string[]> {
  if (lake === undefined) return [];
  const dependencies = readDependencies(root);
  const listed = [...(dependencies?.values() ?? [])];
  const refused = listed.flatMap(({ checkout }) => (checkout && gitRefusal(checkout.dir) ? checkout.dir : []));
  // That user's work may be in it, so it stays until Lake is about to build.
  if (refused.length > 0 && lake.args === undefined) {
    return [
      `Git refuses ${refused.join(", ")}, which another user owns, and Lake would delete it and clone again. Change the owner, or run \`git config --global --add safe.directory FOLDER\`.`,
    ];
  }
  const isFetched = dependencies === undefined ? !requiresAnything(root) : listed.every(isInPlace);
  const keepsConfiguration = lake.args !== undefined || !readsOptions(root);
  const mustConfigure = keepsConfiguration && listed.some((dependency) => awaitsOptions(root, dependency));
  if (isFetched && !mustConfigure && refused.length === 0) return [];
  if (!isFetched) {
    const names = listed.filter((it) => !isInPlace(it)).map(({ entry }) => entry.name);
    onNote?.(`Lake is fetching ${names.join(", ") || "the dependencies"}.`);
  }
  // A URL may hold a password.
  const passOn = (line: string) => onNote?.(line.replace(/^info/, "Lake").replace(/\/\/[^\s/]*@/g, "//"));
  const onOutput = byLine((line) => line.startsWith("info: ") && !ELAN_PROGRESS.test(line) && passOn(line));
  const result = await lake.run(["resolve-deps"], root, { onOutput });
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

/** Whether only Lake can tell which options the root gives to this dependency's `lakefile.lean`. */
function awaitsOptions(root: string, { dir, entry }: Dependency): boolean {
  const lakefile = findLakefile(dir, entry.configFile);
  if (!lakefile?.endsWith(".lean") || keptOptions(root, dir, lakefile, entry.name) !== undefined) return false;
  const { table } = readLeanLakefile(readText(join(root, "lakefile.lean")) ?? "");
  return decodeRequires(table).some(({ name, options }) => name === entry.name && options === undefined);
}
