// The one way to run Lake. Whatever Lake is asked, it first loads the workspace, and that has effects of its own:
//  - It keeps the configuration of each `lakefile.lean`, with the `-K` options of that first run, and ignores the
//    options of later runs.
//  - It brings each dependency to its pin, and deletes one that git does not recognise.
// So each call here carries the user's options or takes its configuration away again, and no question may fetch.
import { existsSync, writeFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { readText } from "../support/files.js";
import { parseLakeArgs } from "./arguments.js";
import { readDependencies } from "./config/manifest.js";
import { readsOptions, watchConfigurations } from "./config/options.js";
import { gitRefusal, readHead } from "./config/pins.js";
import { elanHome } from "./elan.js";
import { findOnPath, findProgram, runVisibly } from "./program.js";
import { announcingRunner, installedOnlyRunner, type ToolchainRunner } from "./toolchain-runner.js";
import type { Lake, ProgramResult, RunExtras } from "./workspace.js";

interface LakeSettings {
  env: NodeJS.ProcessEnv;
  /** What the user gives to `lake build`, where that is known. */
  lakeArgs?: string[];
}

export function findLake(
  settings: LakeSettings,
  signal?: AbortSignal,
  onNote?: (message: string) => void,
): Lake | undefined {
  return createLake(settings, announcingRunner(settings.env, signal, onNote), signal);
}

/** A Lake that fails where elan would first install the toolchain. */
export function findInstalledLake(settings: LakeSettings): Lake | undefined {
  return createLake(settings, installedOnlyRunner(settings.env));
}

function createLake({ env, lakeArgs }: LakeSettings, runner: ToolchainRunner, signal?: AbortSignal): Lake | undefined {
  const program = findLakeProgram(env);
  if (program === undefined) return undefined;
  const usersArgs = lakeArgs && parseLakeArgs(lakeArgs);
  const loadFlags = usersArgs?.loadFlags ?? [];
  const capture = (args: string[], cwd: string, extras?: RunExtras) => runner(program, args, cwd, extras);

  async function run(args: string[], root: string, extras?: RunExtras): Promise<ProgramResult> {
    if (args[0] === "--version") return capture(args, root);
    const onlyAsks = args.includes("--no-build") || args[0] === "env";
    const change = onlyAsks ? pendingChange(root) : undefined;
    if (change !== undefined) return { status: 1, stdout: "", stderr: `error: Lake would first ${change}` };
    const start = () => capture([...loadFlags, ...args], root, extras);
    // The user's own run would leave the same configuration, and is spared the seconds that it takes.
    if (!onlyAsks && (usersArgs !== undefined || !readsOptions(root))) return start();
    const forget = watchConfigurations(() => [root, ...dependenciesOf(root).map(({ dir }) => dir)]);
    return start().finally(forget);
  }

  return {
    args: usersArgs,
    run,
    runLean(args, cwd) {
      // `lake env` serves too, but needs every dependency.
      const lean = findProgram("lean", [dirname(program)]);
      return lean === undefined ? run(["env", "lean", ...args], cwd) : runner(lean, args, cwd);
    },
    async translate(lakefile, output, root) {
      const { dir, path, options } = lakefile;
      const id = translationId(lakefile);
      const forget = watchConfigurations(() => [dir]);
      const place =
        dir === root ? (usersArgs?.reconfigures ? ["-R"] : []) : [`--dir=${dir}`, `--file=${relative(dir, path)}`];
      const flags = options.map(([name, value]) => `-K${name}=${value}`);
      const result = await capture([...place, ...flags, "translate-config", "toml", output], root).finally(forget);
      translations.set(id, result.status === 0 ? readText(output) : undefined);
      return result;
    },
    build: (root, variables) =>
      runVisibly(program, ["build", ...(lakeArgs ?? [])], root, { ...env, ...variables }, signal),
  };
}

/** What Lake has made of each `lakefile.lean` in this process. */
const translations = new Map<string, string | undefined>();

function translationId({ path, options }: Parameters<Lake["translate"]>[0]): string {
  return JSON.stringify([path, options, readText(path)]);
}

/** Stands in for Lake while a build may be running. It starts only `lean`, and otherwise repeats earlier answers. */
export function findLakeBesideBuild(settings: LakeSettings, signal?: AbortSignal): Lake | undefined {
  const [lake, program] = [findLake(settings, signal), findLakeProgram(settings.env)];
  if (lake === undefined || program === undefined) return undefined;
  const refusal = { status: 1, stdout: "", stderr: "error: Lake is not run beside a build" };
  return {
    ...lake,
    run: async () => refusal,
    runLean: findProgram("lean", [dirname(program)]) === undefined ? undefined : lake.runLean,
    async translate(lakefile, output) {
      const text = translations.get(translationId(lakefile));
      if (text === undefined) return refusal;
      writeFileSync(output, text);
      return { status: 0, stdout: "", stderr: "" };
    },
  };
}

/** The `lake` on PATH, or else elan's, which an editor may have installed without changing PATH. */
function findLakeProgram(env: NodeJS.ProcessEnv): string | undefined {
  return findOnPath("lake", env) ?? findProgram("lake", [join(elanHome(env), "bin")]);
}

function dependenciesOf(root: string) {
  return [...(readDependencies(root)?.values() ?? [])];
}

/** What loading the workspace would do to a dependency's checkout. */
function pendingChange(root: string): string | undefined {
  for (const { checkout } of dependenciesOf(root)) {
    if (checkout === undefined) continue;
    const { dir, entry } = checkout;
    if (!existsSync(join(dir, ".git")) || gitRefusal(dir) !== undefined) return `clone ${entry.name} afresh`;
    if (readHead(dir) !== entry.rev) return `check out the pinned revision of ${entry.name}`;
  }
  return undefined;
}
