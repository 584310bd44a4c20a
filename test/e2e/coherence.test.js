// The promise, on random histories: what `get` calls a hit, Lake keeps.
// LAKE_CACHE_TEST_RUNS and LAKE_CACHE_TEST_SEED search further.
import assert from "node:assert/strict";
import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import fc from "fast-check";
import { get, put } from "#client/index.js";
import { createMachine } from "../support/commands.js";
import { overwrite } from "../support/scratch.js";
import { copyProject, moduleFiles, writeProject } from "../support/stand-in-lake/index.js";
import { serverPerFile } from "./fixtures.js";
import { LAKES } from "./lakes.js";
import { CHECKOUTS, describeProject, scenarioOn } from "./scenarios.js";

const server = await serverPerFile();
const seed = Number(process.env.LAKE_CACHE_TEST_SEED ?? 1);
const HISTORIES = { "stand-in": 12, real: 2 };

for (const lake of LAKES) {
  test(
    `after get, ${lake.name} Lake would rebuild no module that was reported as a hit`,
    lake.testOptions,
    async (t) => {
      const numRuns = Number(process.env.LAKE_CACHE_TEST_RUNS ?? HISTORIES[lake.name]);
      const seen = { histories: 0, restored: 0, upToDate: 0, unconfirmed: 0, missed: 0 };
      const property = fc.asyncProperty(scenarioOn(lake), (history) => play(history, lake, seen));
      await fc.assert(property, { seed, numRuns, endOnFailure: true });
      t.diagnostic(JSON.stringify(seen));
      // An unconfirmed module is too rare for a few histories to be sure of one.
      const expected = Object.keys(seen).filter((what) => what !== "unconfirmed" || numRuns >= HISTORIES["stand-in"]);
      for (const what of expected) assert.ok(seen[what] > 0, `no history had any "${what}"`);
    },
  );
}

async function play(history, lake, seen) {
  const { names, description } = describeProject(history, ++seen.histories, lake);
  const original = writeProject(description);
  const checkouts = Array.from({ length: CHECKOUTS }, () => openCheckout(original, names, lake, seen));
  for (const step of history.steps) await checkouts[step.checkout][step.action](step);
  for (const checkout of checkouts) await checkout.get({});

  // A cache that reported no hits would pass so far. Whatever one checkout has just uploaded, a new one must hit.
  const [last] = checkouts;
  const uploaded = await last.buildAndPut({ salted: [] });
  const hits = await openCheckout(last.dir, names, lake, seen).get({});
  assert.deepEqual(
    uploaded.filter((name) => !hits.includes(name)),
    [],
  );
}

function openCheckout(source, names, lake, seen) {
  const dir = copyProject(source);
  lake.resolveDeps(dir);
  const options = { cwd: dir, env: createMachine({ server, lake: lake.name }).env };
  const pick = (index) => names[index % names.length];
  const chosen = (target) => (target === undefined ? names : [pick(target)]);
  const lakeTargets = (target) => chosen(target).map((name) => `+${name}`);
  const unedited = new Map(names.map((name) => [name, readFileSync(moduleFiles(dir, name).source, "utf8")]));

  return {
    dir,
    edit({ module, line }) {
      const name = pick(module);
      writeFileSync(moduleFiles(dir, name).source, `${unedited.get(name)}${line}`);
    },
    build: ({ target, salt, salted }) =>
      lake.build(dir, { targets: lakeTargets(target), salt, salted: salted.map(pick) }),
    put: ({ target }) => put({ ...options, targets: chosen(target) }),
    /** Returns the modules that the cache must now hold. */
    async buildAndPut(step) {
      this.build(step);
      const { skipped } = await this.put(step);
      return chosen(step.target).filter((name) => !skipped.some(({ module }) => module === name));
    },
    clean: () => rmSync(join(dir, ".lake/build"), { recursive: true, force: true }),
    damage({ module, file }) {
      const path = moduleFiles(dir, pick(module)).trace.replace(/trace$/, file);
      if (file === "c") rmSync(moduleFiles(dir, pick(module)).outputs.c, { force: true });
      else if (existsSync(path)) overwrite(path, "1234567890123456");
    },
    /** Returns the hits. */
    async get({ target }) {
      const result = await get({ ...options, strict: true, targets: chosen(target) });
      for (const standing of ["restored", "upToDate", "unconfirmed"]) seen[standing] += result[standing];
      seen.missed += result.missed.length;
      const hits = [...result.modules.restored, ...result.modules.upToDate];
      // A hit must not rest on the bytes of anything that Lake has yet to compile, whether or not Lake rehashes.
      for (const rehash of [false, true]) {
        const rebuilt = lake.wouldRebuild(dir, { targets: lakeTargets(target), noBuild: true, rehash });
        assert.deepEqual(
          hits.filter((name) => rebuilt.includes(name)),
          [],
          `Lake would rebuild a hit${rehash ? " with --rehash" : ""}: ${JSON.stringify(result)}`,
        );
      }
      return hits;
    },
  };
}
