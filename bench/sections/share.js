// Several jobs on one commit from nothing, against one job with the same threads.
import { remainingPaths } from "#client/share/schedule.js";
import { guessCostMs, startUpMsFor } from "#client/share/work.js";
import { startProgram, startServer } from "../../test/support/commands.js";
import { realLean } from "../../test/support/real-lake.js";
import { cloneAt, git, machineWithLake, repositoryAt } from "../inputs/real-project.js";
import { cutGraph, realGraph, sleepMs, wideGraph, writeSleepers } from "../inputs/sleeping-project.js";
import { CLIENT, sum, timed } from "../measure.js";
import { figureRow, ratioRow, seconds } from "../report.js";
import { simulate, simulateOneJob } from "../share-simulation.js";

const [WIDE_SLEEP_MS, DEEP_SLEEP_MS] = [3000, 2000];
const ONE_THREAD = { LEAN_NUM_THREADS: "1" };

/** Each job gets one thread, and with `cores` that one core. One job is a plain `lake build`. */
async function runJobs({ dir, commit }, count, cores) {
  const server = await startServer();
  const clones = Array.from({ length: count }, () => cloneAt(dir, commit));
  try {
    const { seconds, result } = await timed(() =>
      Promise.all(
        clones.map((cwd, job) => {
          const command = count === 1 ? ["lake", "build"] : [process.execPath, CLIENT, "build", "--share"];
          const pinning = cores ? ["taskset", "--cpu-list", String(cores[job])] : [];
          return startProgram([...pinning, ...command], { cwd, env: machineWithLake(server, ONE_THREAD).env }).done;
        }),
      ),
    );
    for (const { status, stdout, stderr } of result)
      if (status !== 0) throw new Error(`A job failed:\n${stdout}${stderr}`);
    const inBatches = ({ stdout }) => Number(/Shared build: compiled ([\d,]+)/.exec(stdout)?.[1].replace(",", "") ?? 0);
    const atTheEnd = ({ stdout }) => stdout.match(/\] Built [^\s:]+(?: |$)/gm)?.length ?? 0;
    return { seconds, compiled: sum(result.map((job) => inBatches(job) + atTheEnd(job))) };
  } finally {
    await server.stop();
  }
}

function* rowsOf(name, one, shared, atLeast) {
  yield ratioRow(`${name}: one job, against the shared build`, seconds, one.seconds, shared.seconds, { atLeast });
  yield ratioRow("modules compiled twice in that, of all", String, shared.compiled - one.compiled, one.compiled, {
    atMost: 0.05,
  });
}

const notRun = (why) => figureRow("a shared build", `not run: ${why}`);
const projectIn = (variable) => repositoryAt(process.env[variable]);
const tasksOf = (graph, costOf) => {
  const tasks = [];
  for (const [n, node] of graph.entries())
    tasks.push({ key: `${n}`, imports: (node.imports ?? node).map((it) => tasks[it]), costMs: costOf(node, n) });
  return tasks;
};
const longestPath = (tasks) => Math.max(...remainingPaths(tasks).values());

export async function* sharedBuilds() {
  if (!realLean) return yield notRun("`lake` is not on PATH");
  const [mathlib, dir] = [projectIn("LAKE_CACHE_BENCH_MATHLIB"), projectIn("LAKE_CACHE_BENCH_PROJECT")];
  const cut = mathlib && cutGraph(await realGraph(mathlib), 300);
  const [wide, deep] = [writeSleepers(wideGraph(200, 40), WIDE_SLEEP_MS), cut && writeSleepers(cut, DEEP_SLEEP_MS)];
  const real = dir && { dir, commit: git(dir, "rev-parse", "HEAD") };
  // Side by side: the sleepers need a small part of one core, and the real project has the other.
  const [oneWide, oneDeep, oneReal] = await Promise.all([
    runJobs(wide, 1),
    deep && runJobs(deep, 1),
    real && runJobs(real, 1, [0]),
  ]);
  yield* rowsOf("200 sleeping modules, 4 jobs", oneWide, await runJobs(wide, 4), 3.2);
  yield* rowsOf("200 sleeping modules, 8 jobs", oneWide, await runJobs(wide, 8), 5.5);
  if (deep) {
    const depth = longestPath(tasksOf(cut, () => 1));
    const tasks = tasksOf(cut, (_, n) => sleepMs(n, DEEP_SLEEP_MS));
    const bound = Math.min(4, sum(tasks.map(({ costMs }) => costMs)) / longestPath(tasks));
    const atLeast = Number((0.75 * bound).toFixed(2));
    yield* rowsOf(`300 on Mathlib's graph, ${depth} deep, 4 jobs`, oneDeep, await runJobs(deep, 4), atLeast);
  } else yield notRun("LAKE_CACHE_BENCH_MATHLIB names no checkout of Mathlib");
  if (real) yield* rowsOf("the real project, two jobs on a core each", oneReal, await runJobs(real, 2, [0, 1]), 1.5);
  else yield notRun("LAKE_CACHE_BENCH_PROJECT names no repository");
}

export async function* sharedSimulation() {
  const mathlib = projectIn("LAKE_CACHE_BENCH_MATHLIB");
  if (!mathlib) return yield notRun("LAKE_CACHE_BENCH_MATHLIB names no checkout of Mathlib");
  const tasks = tasksOf(await realGraph(mathlib), ({ bytes }) => guessCostMs(bytes));
  const machine = { threads: 4, startUpMs: startUpMsFor(tasks.length), transferMs: 1000 };
  const one = simulateOneJob(tasks, machine) / 1000;
  yield ratioRow(
    `simulated, ${tasks.length} modules: one job, against the longest path`,
    seconds,
    one,
    longestPath(tasks) / 1000,
  );
  for (const jobs of [2, 4, 8, 16])
    yield ratioRow(`simulated: one job, against ${jobs}`, seconds, one, simulate(tasks, { ...machine, jobs }) / 1000);
}
