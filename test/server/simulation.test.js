// Replicas put, purge, evict, compact and rebuild in random interleavings, on stores that fail now and then. A seed
// fixes each replica's work and the scheduler's choices, though not how long a replica backs off.
// LAKE_CACHE_TEST_SEEDS=200 tries more.
import assert from "node:assert/strict";
import { test } from "node:test";
import { pino } from "pino";
import { entryRow } from "#server/cache/entry-rows.js";
import { setPin } from "#server/cache/pins.js";
import { publishEntries } from "#server/cache/publish-entries.js";
import { readTotals } from "#server/cache/totals.js";
import { createCore } from "#server/core.js";
import { isRebuilding } from "#server/journal/ledger.js";
import { collectGarbage } from "#server/maintenance/collect-garbage.js";
import { purge } from "#server/maintenance/purge.js";
import { compactJournal } from "#server/maintenance/tidy-journal.js";
import { verifyCache } from "#server/maintenance/verify-cache.js";
import { StoreError } from "#server/stores/store-error.js";
import { sampleModule } from "../support/test-server.js";
import { createSimulation, seededRandom } from "./simulated-stores.js";

const SEEDS = Number(process.env.LAKE_CACHE_TEST_SEEDS ?? 10);
const [REPLICAS, ROUNDS] = [3, 14];
const WRITER = { cache: "default", scope: "trusted", uploader: "ci" };

async function simulate(seed) {
  const simulation = createSimulation(seededRandom(seed));
  // With this cap, eviction takes whatever is not pinned.
  const newCore = (replica) => createCore(simulation.storesOf(replica), pino({ enabled: false }), { maxSize: 1 });
  const cores = Array.from({ length: REPLICAS }, (_, replica) => newCore(replica));
  const nameOf = (replica, round) => `Pinned.${replica}.${round}`;
  const names = cores.flatMap((_, replica) => Array.from({ length: ROUNDS }, (_, round) => nameOf(replica, round)));
  await setPin(
    cores[0].ledger.partition("default"),
    "all",
    names.map((name) => sampleModule(name).key),
  );

  // Only what was acknowledged is promised.
  const [kept, purged] = [new Set(), new Set()];
  let archives = 0;

  /** Until a pinned entry names it, everybody uploads the same archive, and eviction keeps taking it away. */
  async function put(core, name) {
    const module = sampleModule(name, { archive: Buffer.from(`archive ${archives}`) });
    await core.objects.put(WRITER, "native", module.digest, module.archive);
    const [result] = await publishEntries(core, WRITER, [module.entry]);
    if (["archive-missing", "revoked"].includes(result) || !name.startsWith("Pinned")) return;
    kept.add(module);
    archives++;
  }

  async function purgeOne(core) {
    const [module] = kept;
    if (!kept.delete(module)) return;
    await purge(core, "default", { keys: [module.key] }, { entries: 0 });
    purged.add(module);
  }

  function step(core, name, choice) {
    const partition = core.ledger.partition("default");
    if (choice < 0.35) return put(core, name);
    if (choice < 0.45) return put(core, `Passing.${name}`);
    if (choice < 0.7) return collectGarbage(core, "default");
    if (choice < 0.9) return compactJournal(partition);
    return choice < 0.96 ? purgeOne(core) : partition.rebuild();
  }

  await simulation.run(
    cores.map((core, replica) => async () => {
      const random = seededRandom(1000 * seed + replica);
      for (let round = 0; round < ROUNDS; round++)
        await step(core, nameOf(replica, round), random()).catch(unlessPassing);
    }),
  );

  const core = newCore(0);
  const partition = core.ledger.partition("default");
  const { faults, entries, objects } = await verifyCache(core, "default");
  assert.deepEqual(faults, []);
  const { native } = (await readTotals(partition)).trusted;
  assert.deepEqual([native.entries, native.objects], [entries, objects]);
  await partition.rebuild();
  for (const module of [...kept, ...purged]) {
    const [row] = await partition.read("entries", [entryRow("trusted", module.key)]);
    assert.equal(row !== undefined, kept.has(module), module.module);
  }
  return kept.size;
}

function unlessPassing(error) {
  if (!isRebuilding(error) && !(error instanceof StoreError && /failed$|was lost$/.test(error.message))) throw error;
}

test("whatever the interleaving, nothing acknowledged is lost, broken or brought back", async (t) => {
  let kept = 0;
  for (let seed = 1; seed <= SEEDS; seed++) {
    await t.test(`seed ${seed}`, async () => {
      kept += await simulate(seed);
    });
  }
  assert.ok(kept > SEEDS, `only ${kept} entries were stored`);
});
