import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { createSchedule, remainingPaths } from "#client/share/schedule.js";
import { measureWork } from "#client/share/work.js";
import { simulate } from "../../bench/share-simulation.js";

const task = (key, costMs, ...imports) => ({ key, costMs, imports, isTimed: true });
const NOBODY = new Set();

test("the longest remaining path goes first, and an importer waits for all its imports", () => {
  const [slow, low] = [task("slow", 5000), task("low", 1000)];
  const top = task("top", 9000, low, task("other", 1));
  const schedule = createSchedule([slow, low, top.imports[1], top], { threads: 1, startUpMs: 10 });
  const wanted = () => schedule.plan(1, NOBODY).wanted.map(({ key }) => key);
  assert.deepEqual(wanted(), ["low", "other", "slow"]);
  schedule.finish(low);
  assert.deepEqual(wanted(), ["other", "slow"]);
  schedule.finish(top.imports[1]);
  assert.deepEqual(wanted(), ["top", "slow"]);
});

test("a batch outlasts Lake's start-up, but leaves the other jobs their share, and busy threads claim nothing", () => {
  const tasks = Array.from({ length: 400 }, (_, n) => task(`${n}`, 1000));
  const schedule = createSchedule(tasks, { threads: 2, startUpMs: 1000 });
  assert.deepEqual(
    [1, 20, 400].map((jobs) => schedule.plan(jobs, NOBODY).limit),
    [40, 20, 2],
  );
  schedule.start(tasks.slice(0, 20));
  assert.equal(schedule.plan(1, NOBODY).limit, 0);
});

test("on any graph the jobs finish, no sooner than the work allows and no later than a greedy schedule", () => {
  const graphs = fc.array(fc.tuple(fc.integer({ min: 1, max: 5000 }), fc.array(fc.nat(), { maxLength: 3 })), {
    minLength: 1,
    maxLength: 60,
  });
  const property = fc.property(
    graphs,
    fc.integer({ min: 1, max: 6 }),
    fc.integer({ min: 1, max: 4 }),
    (nodes, jobs, threads) => {
      const tasks = [];
      for (const [n, [costMs, picks]] of nodes.entries())
        tasks.push(task(`${n}`, costMs, ...new Set(n > 0 ? picks.map((it) => tasks[it % n]) : [])));
      const [path, share] = [
        Math.max(...remainingPaths(tasks).values()),
        tasks.reduce((sum, it) => sum + it.costMs, 0) / (jobs * threads),
      ];
      const took = simulate(tasks, { jobs, threads, startUpMs: 0.001, transferMs: 0 });
      assert.ok(took >= Math.max(path, share) && took <= path + share + 1, `${took} ms`);
    },
  );
  fc.assert(property, { seed: 25, numRuns: 200 });
});

test("jobs are worth starting for wide and long work alone", () => {
  const flat = (count, costMs) => Array.from({ length: count }, (_, n) => task(`${n}`, costMs));
  const chain = flat(100, 60_000).map((it, n, all) => Object.assign(it, { imports: all.slice(Math.max(0, n - 1), n) }));
  const jobsFor = (tasks) => measureWork(tasks, 4).jobs;
  assert.deepEqual([[], flat(50, 2000), chain, flat(200, 10_000), flat(8000, 10_000)].map(jobsFor), [1, 1, 1, 4, 16]);
});
