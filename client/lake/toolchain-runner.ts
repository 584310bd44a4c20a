// elan's `lake` and `lean` are proxies, which first download the project's toolchain if it is not installed. That takes
// minutes, so a run whose output is captured either says so, or is kept from doing it.
import { existsSync } from "node:fs";
import { basename, dirname, isAbsolute } from "node:path";
import { attempt } from "../support/attempt.js";
import { FIXED_RELEASE, toolchainName } from "./config/toolchain.js";
import { ELAN_PROGRESS, elanToolchainDir } from "./elan.js";
import { byLine, findProgram, runCaptured } from "./program.js";
import type { ProgramResult, RunExtras } from "./workspace.js";

export type ToolchainRunner = (
  program: string,
  args: string[],
  cwd: string,
  extras?: RunExtras,
) => Promise<ProgramResult>;

/** The toolchains whose download this process has announced. */
const announced = new Set<string>();

export function announcingRunner(
  env: NodeJS.ProcessEnv,
  signal?: AbortSignal,
  onNote?: (message: string) => void,
): ToolchainRunner {
  return (program, args, cwd, extras) => {
    const absent = onNote && findAbsent(program, cwd, env);
    if (absent?.isCertain && !announced.has(absent.name)) {
      announced.add(absent.name);
      onNote?.(`elan is fetching the toolchain ${absent.name}, which may take a few minutes.`);
    }
    const passOn = absent && byLine((line) => ELAN_PROGRESS.test(line) && onNote?.(line.replace(/^info/, "elan")));
    return runCaptured(program, args, cwd, { ...env, ...extras?.env }, signal, (text) => {
      passOn?.(text);
      extras?.onOutput?.(text);
    });
  };
}

/** Fails where elan would install a toolchain. */
export function installedOnlyRunner(env: NodeJS.ProcessEnv): ToolchainRunner {
  return async (program, args, cwd) => {
    const absent = findAbsent(program, cwd, env);
    if (absent === undefined) return runCaptured(program, args, cwd, env);
    if (absent.isCertain) return { status: 1, stdout: "", stderr: `error: ${absent.name} is not installed` };
    // Unlike a proxy, `elan run` installs only when it is given `--install`.
    return runCaptured(absent.elan, ["run", absent.name, basename(program, ".exe"), ...args], cwd, env);
  };
}

/** The toolchain that `program` may have elan fetch. A name such as `stable` has no folder, so only elan can be certain. */
function findAbsent(program: string, cwd: string, env: NodeJS.ProcessEnv) {
  const elan = findProgram("elan", [dirname(program)]);
  const name = elan && attempt(() => toolchainName(cwd, env));
  if (!elan || !name || isAbsolute(name) || name.startsWith(".") || existsSync(elanToolchainDir(name, env)))
    return undefined;
  return { elan, name, isCertain: FIXED_RELEASE.test(name) };
}
