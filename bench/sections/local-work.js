// The runs that need no server, against bare Node scripts.
import { existsSync, rmSync, writeFileSync } from "node:fs";
import { join, relative } from "node:path";
import { fileURLToPath } from "node:url";
import { scratchDir } from "../../test/support/scratch.js";
import { readProject } from "../inputs/real-modules.js";
import { expectCount, newUser, race, runProgram, timed } from "../measure.js";
import { figureRow, ratioRow, seconds } from "../report.js";

/** These take under a second, so more runs are cheap. */
const RUNS_FACTOR = 15;

export async function* keys({ corpus, runs }) {
  const root = join(corpus, "mathlib");
  if (!existsSync(root)) {
    yield figureRow("cold `keys` on Mathlib", `not run: there is no ${root}`);
    return;
  }
  const sources = (await readProject(root)).modules.map((module) => module.sourcePath);
  const { ours, bare } = await race(runs * RUNS_FACTOR, {
    ours: () => newUser().run(root, "keys"),
    bare: baseline("hash-files.cjs", sources),
  });
  expectCount("keys", ours.result.modules.length, sources.length);
  const measure = `cold \`keys\` on Mathlib (${sources.length} modules), against reading and hashing`;
  yield ratioRow(measure, seconds, ours.seconds, bare.seconds);
}

export async function* idleGet(fixtures) {
  const { root, modules } = await fixtures.workspace();
  const checkout = await fixtures.checkout();
  const user = newUser((await fixtures.filledServer()).server);
  rmSync(join(checkout, ".lake"), { recursive: true, force: true });
  await user.run(checkout, "get", "--strict");
  const files = modules.flatMap(({ source, trace, outputs, hashFiles }) => [
    source,
    trace,
    ...outputs.map(({ path }) => path),
    ...hashFiles,
  ]);
  const { ours, bare } = await race(fixtures.runs * RUNS_FACTOR, {
    ours: () => user.run(checkout, "get", "--strict"),
    bare: baseline(
      "stat-files.cjs",
      files.map((path) => join(checkout, relative(root, path))),
    ),
  });
  expectCount("up to date", ours.result.upToDate, modules.length);
  user.leave();
  yield ratioRow("`get` with nothing to do, against a stat of each file", seconds, ours.seconds, bare.seconds, {
    atMost: 3,
  });
}

function baseline(script, paths) {
  const list = join(scratchDir(), "list");
  writeFileSync(list, paths.join("\n"));
  return () =>
    timed(() =>
      runProgram([process.execPath, fileURLToPath(new URL(`../baselines/${script}`, import.meta.url)), list]),
    );
}
