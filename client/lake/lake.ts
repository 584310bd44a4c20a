// The one way to run Lake. Whatever Lake is asked, it first loads the workspace, and that has effects of its own:
//  - It keeps the configuration of each `lakefile.lean`, with the `-K` options of that first run, and ignores the
//    options of later runs.
//  - It brings each dependency to its pin, and deletes one that git does not recognise.
// So each call here carries the user's options or takes its configuration away again, and no question may fetch.
import { existsSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { parseLakeArgs } from "./arguments.js";
import { readDependencies } from "./config/manifest.js";
import { readsOptions, watchConfigurations } from "./config/options.js";
import { gitRefusal, readHead } from "./config/pins.js";
import { elanHome } from "./config/toolchain.js";
import { findOnPath, findProgram, runCaptured, runVisibly } from "./program.js";
import type { Lake, ProgramResult } from "./workspace.js";

interface LakeSettings {
  env: NodeJS.ProcessEnv;
  /** What the user gives to `lake build`, where that is known. */
  lakeArgs?: string[];
}

/** The `lake` on PATH, or else elan's, which an editor may have installed without changing PATH. */
export function findLake({ env, lakeArgs }: LakeSettings, signal?: AbortSignal): Lake | undefined {
  const program = findOnPath("lake", env) ?? findProgram("lake", [join(elanHome(env), "bin")]);
  if (program === undefined) return undefined;
  const usersArgs = lakeArgs && parseLakeArgs(lakeArgs);
  const loadFlags = usersArgs?.loadFlags ?? [];
  const capture = (args: string[], cwd: string) => runCaptured(program, args, cwd, env, signal);

  async function run(args: string[], root: string): Promise<ProgramResult> {
    if (args[0] === "--version") return capture(args, root);
    const onlyAsks = args.includes("--no-build") || args[0] === "env";
    const change = onlyAsks ? pendingChange(root) : undefined;
    if (change !== undefined) return { status: 1, stdout: "", stderr: `error: Lake would first ${change}` };
    const start = () => capture([...loadFlags, ...args], root);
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
      return lean === undefined ? run(["env", "lean", ...args], cwd) : runCaptured(lean, args, cwd, env);
    },
    translate({ dir, path, options }, output, root) {
      const forget = watchConfigurations(() => [dir]);
      const place =
        dir === root ? (usersArgs?.reconfigures ? ["-R"] : []) : [`--dir=${dir}`, `--file=${relative(dir, path)}`];
      const flags = options.map(([name, value]) => `-K${name}=${value}`);
      return capture([...place, ...flags, "translate-config", "toml", output], root).finally(forget);
    },
    build: (root) => runVisibly(program, ["build", ...(lakeArgs ?? [])], root, env, signal),
  };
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
    if ((readHead(dir) ?? entry.rev) !== entry.rev) return `check out the pinned revision of ${entry.name}`;
  }
  return undefined;
}
