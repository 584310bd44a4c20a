// Finding and running other programs, and what environment they get. Lake itself is run through `lake.ts`.
import { type ChildProcess, type SpawnSyncOptions, type StdioOptions, spawn, spawnSync } from "node:child_process";
import { accessSync, constants as files, statSync } from "node:fs";
import { constants as os } from "node:os";
import { delimiter, isAbsolute, join } from "node:path";
import { errorMessage } from "../support/errors.js";
import { endProcessTree } from "./process-tree.js";
import type { ProgramResult } from "./workspace.js";

/** Runs a program on this terminal, and gives its status as a shell would. */
export async function runVisibly(
  program: string,
  args: string[],
  cwd: string,
  env: NodeJS.ProcessEnv,
  signal?: AbortSignal,
): Promise<number> {
  return exitStatus(start(program, args, cwd, env, "inherit"), signal);
}

/** A program that cannot be started gives status 127, as in a shell. */
export async function runCaptured(
  program: string,
  args: string[],
  cwd: string,
  env: NodeJS.ProcessEnv,
  signal?: AbortSignal,
  onOutput?: (text: string) => void,
): Promise<ProgramResult> {
  const output = { stdout: "", stderr: "" };
  try {
    const child = start(program, args, cwd, env, ["ignore", "pipe", "pipe"]);
    for (const stream of ["stdout", "stderr"] as const) {
      child[stream]?.setEncoding("utf8").on("data", (text: string) => {
        output[stream] += text;
        onOutput?.(text);
      });
    }
    const status = await exitStatus(child, signal);
    return { status, ...output };
  } catch (error) {
    return { status: 127, stdout: "", stderr: errorMessage(error) };
  }
}

/** Turns output that comes in pieces into whole lines, without control characters. */
export function byLine(onLine: (line: string) => void): (text: string) => void {
  let partial = "";
  return (text) => {
    const lines = (partial + text).split(/[\r\n]/);
    partial = lines.pop() ?? "";
    for (const line of lines) onLine(line.replace(/\p{Cc}/gu, " ").trim());
  };
}

/** For a quick question, such as one to git or a compiler. Blocks until the program ends. */
export function runSync(program: string, args: string[], options: SyncOptions) {
  return spawnSync(program, args, { ...options, env: childEnvironment(options.env), windowsHide: true });
}

interface SyncOptions extends Pick<SpawnSyncOptions, "cwd" | "input" | "maxBuffer"> {
  env: NodeJS.ProcessEnv;
}

/** Relative entries are left out: they would run a program that came with the checkout. */
export function findOnPath(name: string, env: NodeJS.ProcessEnv): string | undefined {
  const path = env.PATH ?? env.Path ?? "";
  return findProgram(name, path.replaceAll('"', "").split(delimiter).filter(isAbsolute));
}

export function findProgram(name: string, folders: string[]): string | undefined {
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

function start(program: string, args: string[], cwd: string, env: NodeJS.ProcessEnv, stdio: StdioOptions) {
  return spawn(program, args, { cwd, env: childEnvironment(env), stdio, windowsHide: stdio !== "inherit" });
}

function childEnvironment(env: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  const isPassedOn = (name: string) => !SECRET_VARIABLE.test(name) && !REPOSITORY_VARIABLE.test(name);
  return Object.fromEntries(Object.entries(env).filter(([name]) => isPassedOn(name)));
}

/**
 * Lake runs the code of every dependency, which must not get these: tokens and the signing key, their copies among an
 * Action's inputs, and what lets a GitHub job ask for a token.
 */
export const SECRET_VARIABLE =
  /^(LAKE_CACHE_(\w+_)?TOKEN|LAKE_CACHE_SIGNING_KEY|INPUT_(TOKEN|SIGNING-KEY)|ACTIONS_(ID_TOKEN_REQUEST_\w+|RUNTIME_TOKEN))$/i;

/**
 * Git gives its hooks variables that name its own repository. With them, git in a dependency's folder would act on the
 * user's repository, and Lake would delete that folder. Git's settings, such as credentials and proxies, stay.
 */
const REPOSITORY_VARIABLE =
  /^GIT_(DIR|COMMON_DIR|(IMPLICIT_)?WORK_TREE|(INDEX|GRAFT|SHALLOW)_FILE|OBJECT_DIRECTORY|ALTERNATE_OBJECT_DIRECTORIES|QUARANTINE_PATH|NAMESPACE|(INTERNAL_SUPER_)?PREFIX|NO_REPLACE_OBJECTS|REPLACE_REF_BASE|CONFIG)$/i;

/** An abort ends the program and all that it has started, and is then waited out like any other end. */
function exitStatus(child: ChildProcess, abort: AbortSignal | undefined): Promise<number> {
  let stopping: Promise<void> | undefined;
  const stop = () => {
    // Once it has ended, its id may be another's.
    if (child.pid !== undefined && child.exitCode === null && child.signalCode === null)
      stopping = endProcessTree(child.pid);
  };
  if (abort?.aborted) stop();
  abort?.addEventListener("abort", stop);
  return new Promise<number>((resolve, reject) => {
    child.on("error", reject);
    child.on("close", (status, signal) => resolve(status ?? 128 + (signal === null ? 0 : os.signals[signal])));
  }).finally(() => {
    abort?.removeEventListener("abort", stop);
    return stopping;
  });
}

/** One line that says why a program failed. */
export function failureOf({ status, stdout, stderr }: ProgramResult): string {
  const lines = `${stdout}\n${stderr}`.split(/[\r\n]/).filter((line) => line.trim() !== "");
  const line = lines.find((text) => /^(error|fatal)\b/.test(text)) ?? lines.at(-1);
  return line?.trim().slice(0, 300) ?? `exit status ${status}`;
}
