import { existsSync } from "node:fs";
import { join, toNamespacedPath } from "node:path";
import { usageError } from "../../support/errors.js";
import { ancestors, readText } from "../../support/files.js";
import { isTable, parseToml } from "../../support/toml.js";
import { elanHome } from "../elan.js";
import { failureOf } from "../program.js";
import type { Lake, Toolchain } from "../workspace.js";

interface ResolvedToolchain {
  toolchain: Toolchain;
  /** What stands for it in keys. */
  identity: string;
  /** The name, or for a floating one what Lean says of its version. */
  release: string;
}

/** Releases that name one build for ever. */
export const FIXED_RELEASE =
  /:(v\d+\.\d+\.\d+(-[\w.]+)?|nightly-\d{4}-\d\d-\d\d(-rev\d+)?|pr-release-\d+-[\da-f]{7,})$/;

/** The toolchain that elan would choose in `root`. */
export async function resolveToolchain(
  root: string,
  lake: Lake | undefined,
  env: NodeJS.ProcessEnv,
): Promise<ResolvedToolchain> {
  const name = toolchainName(root, env);
  const floats = !FIXED_RELEASE.test(name);
  const stated = env.LEAN_GITHASH?.trim() || undefined;
  const answer = floats || stated !== undefined ? await askLean(lake, "--githash", root) : undefined;
  const githash = answer?.output ?? (floats ? stated : undefined);
  if (floats && githash === undefined) {
    throw usageError(
      "floating-toolchain",
      `The toolchain ${name} does not name one version of Lean, and ${answer?.failure}.`,
      "Put a version such as leanprover/lean4:v4.24.0 in lean-toolchain, install Lean, or set LEAN_GITHASH.",
    );
  }
  const release = floats ? ((await askLean(lake, "--version", root)).output ?? "") : name;
  const version = /(?::v|version )(\d+\.\d+\.\d+(?:-[\w.-]+)?)/.exec(release)?.[1];
  // `lake env` sets the variable to the true githash, which changes nothing.
  const tracedGithash = stated === githash ? undefined : stated;
  const identity = floats ? `commit ${githash}` : name;
  return {
    toolchain: {
      name,
      ...(version && { version }),
      ...(githash && { githash }),
      ...(tracedGithash && { tracedGithash }),
    },
    identity: tracedGithash === undefined ? identity : `${identity} as ${tracedGithash}`,
    release,
  };
}

export function toolchainName(root: string, env: NodeJS.ProcessEnv): string {
  return normaliseToolchain(env.ELAN_TOOLCHAIN?.trim() || chosenToolchain(root, env));
}

function normaliseToolchain(text: string): string {
  const [, origin, release] = /^(?:([\w-]+\/[\w.-]+):)?([\w.-]+)$/.exec(text) ?? [];
  if (release === undefined) return text;
  // Any other bare word may be a toolchain that was linked by hand.
  if (origin === undefined && !/^(v?\d|nightly|stable$|beta$)/.test(release)) return text;
  const repository = origin ?? "leanprover/lean4";
  const suffix = release.startsWith("nightly") && !repository.endsWith("-nightly") ? "-nightly" : "";
  return `${repository}${suffix}:${/^\d/.test(release) ? "v" : ""}${release}`;
}

/** In each folder on the way up, `elan override` comes before the file. */
function chosenToolchain(root: string, env: NodeJS.ProcessEnv): string {
  const overrides = elanOverrides(env);
  for (const dir of ancestors(root)) {
    // On Windows, elan writes paths in their long form, which starts with \\?\.
    const override = overrides[dir] ?? overrides[toNamespacedPath(dir)];
    if (typeof override === "string") return override;
    const path = join(dir, "lean-toolchain");
    const line = readText(path)?.split("\n")[0]?.trim();
    if (line === undefined) continue;
    if (/^[^\s"'#]+$|^[./~]|^\w:\\/.test(line)) return line;
    const found = line === "" ? "is empty" : `is ${JSON.stringify(line.slice(0, 80))}, which is not a toolchain`;
    throw usageError("bad-toolchain", `The first line of ${path} ${found}.`, TOOLCHAIN_HINT);
  }
  throw usageError("no-toolchain", `There is no lean-toolchain file in ${root} or above it.`, TOOLCHAIN_HINT);
}

const TOOLCHAIN_HINT = "lean-toolchain must hold one line, such as leanprover/lean4:v4.24.0.";

function elanOverrides(env: NodeJS.ProcessEnv): Record<string, unknown> {
  const path = join(elanHome(env), "settings.toml");
  // Behind a folder that this user cannot enter, it is not the file of any elan that runs here.
  const text = existsSync(path) ? readText(path) : undefined;
  // The table is nearly always empty, and then not worth loading a parser for.
  const overrides = text !== undefined && /\[overrides\]\s*\S/.test(text) ? parseToml(text, path).overrides : undefined;
  return isTable(overrides) ? overrides : {};
}

async function askLean(
  lake: Lake | undefined,
  flag: string,
  root: string,
): Promise<{ output?: string; failure?: string }> {
  if (lake === undefined) return { failure: "Lean is not installed" };
  const result = await (lake.runLean?.([flag], root) ?? lake.run(["env", "lean", flag], root));
  const output = result.stdout.trim();
  return result.status === 0 && output !== ""
    ? { output }
    : { failure: `\`lean ${flag}\` failed (${failureOf(result)})` };
}
