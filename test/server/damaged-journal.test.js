import assert from "node:assert/strict";
import { readFileSync, rmSync, truncateSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import { collectGarbage } from "#server/maintenance/collect-garbage.js";
import { compactJournal } from "#server/maintenance/tidy-journal.js";
import { verifyCache } from "#server/maintenance/verify-cache.js";
import { sampleModule } from "../support/test-server.js";
import { startCluster } from "./unreliable-stores.js";

const [a, b] = [..."AB"].map((name) => sampleModule(name));
const inTwoDays = () => ({ now: Date.now() + 2 * 86_400_000 });

/** Each has A's entry in the page at `position` of `folder`, and may have B in later commits. */
const JOURNALS = [
  { what: "commit", folder: "commits", position: 1, hasB: true },
  { what: "part", folder: "parts", position: 0, hasB: true },
  { what: "checkpoint", folder: "checkpoints", position: 0, hasB: true },
  { what: "last checkpoint", folder: "checkpoints", position: 0, hasB: false },
];

for (const { what, folder, position, hasB } of JOURNALS) {
  for (const [fate, spoil] of Object.entries({ deleted: rmSync, truncated: (path) => truncateSync(path, 30) })) {
    async function startDamaged(t) {
      const cluster = await startCluster(t);
      await cluster.client.put([a]);
      if (folder !== "commits") await compactJournal(cluster.core.ledger.partition("default"));
      if (hasB) await cluster.client.put([b]);
      const page = cluster.stores.files(`/default/${folder}/`).sort()[position];
      const bytes = readFileSync(page);
      spoil(page);
      return {
        ...cluster,
        named: new RegExp(`${folder}/0+\\d.* is (missing|damaged)`),
        restore: () => writeFileSync(page, bytes),
      };
    }

    test(`with a ${what} ${fate}, eviction deletes nothing, and restoring the page brings all back`, async (t) => {
      const { client, core, stores, named, restore } = await startDamaged(t);
      const before = stores.files("/v1/");
      for (const isIndexLost of [false, true]) {
        if (isIndexLost) await stores.loseIndex();
        await assert.rejects(collectGarbage(core, "default", inTwoDays()), named);
        assert.deepEqual(stores.files("/v1/"), before);
      }
      restore();
      assert.equal((await collectGarbage(core, "default", inTwoDays())).bytes, 0);
      assert.deepEqual(await client.stored([a, b]), hasB ? ["A", "B"] : ["A"]);
      assert.deepEqual((await client.download([a.digest])).get(a.digest), a.archive);
    });

    test(`verify names a ${what} that was ${fate}, and a repair loses only what it held`, async (t) => {
      const { client, core, server, stores, named } = await startDamaged(t);
      await stores.loseIndex();
      assert.match((await verifyCache(core, "default")).faults[0], named);
      assert.match((await verifyCache(core, "default", { repair: true })).faults[0], named);
      assert.deepEqual(await client.stored([a, b]), hasB ? ["B"] : []);
      assert.equal(await server.metric("lake_cache_stored_entries"), hasB ? 1 : 0);
      assert.deepEqual((await verifyCache(core, "default")).faults, []);
      await collectGarbage(core, "default", inTwoDays());
      assert.deepEqual(await client.put([a]), ["stored"]);
    });
  }
}
