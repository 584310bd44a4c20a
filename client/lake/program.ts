import type { ChildProcess, StdioOptions } from "node:child_process";
import { accessSync, constants as files, statSync } from "node:fs";
import { homedir, constants as os } from "node:os";
import { delimiter, dirname, isAbsolute, join } from "node:path";
import { errorMessage, usageError } from "../support/errors.js";
import type { Lake, ProgramResult } from "./workspace.js";

/** The `lake` on PATH, or else elan's, which an editor may have installed without changing PATH. */
export function findLake(env: NodeJS.ProcessEnv = process.env, signal?: AbortSignal): Lake | undefined {
  const program = findLakeProgram(env);
  if (program === undefined) return undefined;
  const run: Lake["run"] = (args, cwd) => runCaptured(program, args, cwd, env, signal);
  return {
    run,
    runLean(args, cwd) {
      // `lake env` serves too, but first fetches every dependency.
      const lean = findProgram("lean", [dirname(program)]);
      return lean === undefined ? run(["env", "lean", ...args], cwd) : runCaptured(lean, args, cwd, env);
    },
  };
}

/** Runs Lake on this terminal, and gives its status as a shell would. */
export async function runLakeVisibly(
  args: string[],
  cwd: string,
  env: NodeJS.ProcessEnv = process.env,
  signal?: AbortSignal,
): Promise<number> {
  const program = findLakeProgram(env);
  if (program === undefined) {
    throw usageError("no-lake", "There is no `lake` on PATH.", "Install Lean with elan: https://lean-lang.org/install");
  }
  return exitStatus(await start(program, args, cwd, env, "inherit"), signal);
}

/** A program that cannot be started gives status 127, as in a shell. */
export async function runCaptured(
  program: string,
  args: string[],
  cwd: string,
  env: NodeJS.ProcessEnv,
  signal?: AbortSignal,
): Promise<ProgramResult> {
  const output = { stdout: "", stderr: "" };
  try {
    const child = await start(program, args, cwd, env, ["ignore", "pipe", "pipe"]);
    for (const stream of ["stdout", "stderr"] as const) {
      child[stream]?.setEncoding("utf8").on("data", (text: string) => {
        output[stream] += text;
      });
    }
    const status = await exitStatus(child, signal);
    return { status, ...output };
  } catch (error) {
    return { status: 127, stdout: "", stderr: errorMessage(error) };
  }
}

/** Relative entries are left out: they would run a program that came with the checkout. */
export function findOnPath(name: string, env: NodeJS.ProcessEnv): string | undefined {
  const path = env.PATH ?? env.Path ?? "";
  return findProgram(name, path.replaceAll('"', "").split(delimiter).filter(isAbsolute));
}

function findLakeProgram(env: NodeJS.ProcessEnv): string | undefined {
  return findOnPath("lake", env) ?? findProgram("lake", [join(env.ELAN_HOME || join(homedir(), ".elan"), "bin")]);
}

function findProgram(name: string, folders: string[]): string | undefined {
  // Windows runs a `.cmd` file only through a shell, which would read the arguments as commands.
  const file = process.platform === "win32" ? `${name}.exe` : name;
  return folders.map((folder) => join(folder, file)).find(isProgram);
}

function isProgram(path: string): boolean {
  try {
    if (!statSync(path, { throwIfNoEntry: false })?.isFile()) return false;
    accessSync(path, files.X_OK);
    return true;
  } catch {
    return false;
  }
}

async function start(program: string, args: string[], cwd: string, env: NodeJS.ProcessEnv, stdio: StdioOptions) {
  // Most runs start no program, and need not load this.
  const { spawn } = await import("node:child_process");
  return spawn(program, args, { cwd, env, stdio, windowsHide: stdio !== "inherit" });
}

/** An abort ends the program, and is then waited out like any other end. */
function exitStatus(child: ChildProcess, abort: AbortSignal | undefined): Promise<number> {
  const stop = () => child.kill();
  if (abort?.aborted) stop();
  abort?.addEventListener("abort", stop);
  return new Promise<number>((resolve, reject) => {
    child.on("error", reject);
    child.on("close", (status, signal) => resolve(status ?? 128 + (signal === null ? 0 : os.signals[signal])));
  }).finally(() => abort?.removeEventListener("abort", stop));
}

/** One line that says why a program failed. */
export function failureOf({ status, stdout, stderr }: ProgramResult): string {
  const lines = `${stdout}\n${stderr}`.split(/\r?\n/).filter((line) => line.trim() !== "");
  const line = lines.find((text) => /^(error|fatal)\b/.test(text)) ?? lines.at(-1);
  return line?.trim().slice(0, 300) ?? `exit status ${status}`;
}
