// Replays a project's history with real Lake, and counts the modules that are compiled at each commit: in the parent
// commit's build folder, and in a fresh clone after `get`.
import { cpSync, existsSync, rmSync } from "node:fs";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { startServer } from "../test/support/commands.js";
import { cloneAt, git, machineWithLake, repositoryAt } from "./inputs/real-project.js";
import { printRow } from "./report.js";

const USAGE = `Usage: npm run bench -- replay PATH COMMIT... [--target TARGET]... [--shallow]
PATH is a git repository with a Lake project at its top. A COMMIT may be a range, FIRST..LAST, which includes FIRST.
A build in PATH is copied as a head start. With --shallow, the fresh clones have no history, as in most CI jobs.`;

/** Returns the exit status. */
export async function replay(args) {
  const options = { target: { type: "string", multiple: true, default: [] }, shallow: { type: "boolean" } };
  const { values, positionals } = parseArgs({ args, options, allowPositionals: true, strict: false });
  const [path, ...named] = positionals;
  const project = repositoryAt(path);
  const commits = project ? named.flatMap((name) => commitsIn(project, name)) : [];
  if (commits.length < 2 || Object.keys(values).some((name) => !(name in options))) {
    console.error(USAGE);
    return 2;
  }

  const server = await startServer();
  const newMachine = () => machineWithLake(server);
  async function compileIn(dir) {
    const { status, stdout, stderr } = await newMachine().lake(dir, ["build", ...values.target]);
    if (status !== 0) throw new Error(`The build of ${git(dir, "rev-parse", "HEAD")} failed:\n${stdout}${stderr}`);
    // The names of other jobs have a colon.
    return [...stdout.matchAll(/\] Built [^\s:]+(?: \(|$)/gm)].length;
  }

  try {
    const kept = cloneAt(project, commits[0]);
    const headStart = join(project, ".lake");
    if (existsSync(headStart)) cpSync(headStart, join(kept, ".lake"), { recursive: true, preserveTimestamps: true });
    await compileIn(kept);
    await newMachine().json(kept, ["put"]);

    printRow(["Commit", "In the parent's folder", "After `get` in a fresh clone"]);
    printRow(Array(3).fill("---"));
    const totals = [0, 0];
    for (const commit of commits.slice(1)) {
      git(kept, "checkout", "--quiet", "--force", commit);
      const [fresh, machine] = [cloneAt(project, commit, values.shallow), newMachine()];
      await machine.json(fresh, ["get", "--strict"]);
      const counts = [await compileIn(kept), await compileIn(fresh)];
      await machine.json(fresh, ["put"]);
      for (const dir of [fresh, machine.env.LAKE_CACHE_HOME]) rmSync(dir, { recursive: true });
      printRow([git(project, "log", "-1", "--format=%h %<(60,trunc)%s", commit).replaceAll("|", "\\|"), ...counts]);
      for (const side of [0, 1]) totals[side] += counts[side];
    }
    printRow(["All", ...totals]);
    return 0;
  } finally {
    await server.stop();
  }
}

function commitsIn(project, name) {
  const [first, last] = name.split("..");
  const rest = last === undefined ? "" : git(project, "rev-list", "--first-parent", "--reverse", name, "--");
  return [git(project, "rev-parse", "--verify", `${first}^{commit}`), ...rest.split("\n").filter(Boolean)];
}
