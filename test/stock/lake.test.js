// Replays the requests of `lake cache`, with the `s3` kind of service.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { blobKey } from "#server/cache/object-rows.js";
import { StoreError } from "#server/stores/store-error.js";
import { ADMIN_TOKEN } from "../support/test-server.js";
import { needsCurl } from "./support/curl.js";
import { signLikeCurl8 } from "./support/curl8.js";
import { createLakeClient, makeArtifact, makeMappings, makeRevision } from "./support/lake-client.js";
import { startStockServer } from "./support/stock-server.js";

const DAY_MS = 24 * 60 * 60 * 1000;
const PLACE = { cache: "default", scope: "trusted" };
const bytesOf = (artifacts) => artifacts.map(({ bytes }) => bytes);
const makeArtifacts = (count, options) => Array.from({ length: count }, () => makeArtifact(options));
const lookups = (server, result) => server.metric("lake_cache_lookups_total", { protocol: "lake", result });

describe("lake cache", needsCurl, () => {
  test("put, then get on another machine, as Lean 4.30 and later do it", async (t) => {
    const server = await startStockServer(t);
    const variant = "/pt/x86_64-unknown-linux-gnu/tc/leanprover--lean4---v4.30.0";
    const writer = await server.lake({ variant });
    const artifacts = [...makeArtifacts(60), makeArtifact({ size: 0 }), makeArtifact({ size: 1_100_000 })];
    const [revision, mappings] = [makeRevision(), makeMappings(artifacts)];

    for (const time of ["first", "again"]) {
      const { statuses, stdout } = await writer.putArtifacts(artifacts);
      assert.deepEqual(new Set(statuses), new Set([200]), time);
      assert.equal(stdout, "", "Lake warns of any body");
      const { status, body } = await writer.putMappings(revision, mappings);
      assert.deepEqual({ status, body }, { status: 200, body: "" });
    }

    const reader = await server.lake({ permission: "read", variant });
    assert.equal((await reader.getMappings(revision)).body, mappings);
    assert.deepEqual((await reader.getArtifacts(artifacts)).bodies, bytesOf(artifacts));
    assert.equal(await server.metric("lake_cache_stored_objects", { protocol: "lake" }), artifacts.length + 3);
    const moved = (direction) => server.metric("lake_cache_transferred_bytes_total", { protocol: "lake", direction });
    const size = Buffer.concat(bytesOf(artifacts)).length + mappings.length;
    assert.deepEqual([await moved("in"), await moved("out")], [2 * size, size]);
  });

  test("takes one file at a time with the older hash, under any scope or none", async (t) => {
    const server = await startStockServer(t);
    for (const scope of ["a/pt/b/tc/c", encodeURIComponent("é x%"), ""]) {
      const lake = await server.lake({ scope });
      const [artifact, revision] = [makeArtifact({ old: true }), makeRevision()];
      const mappings = `"2025-09-10"\n["0000000000000001",{"o":["${artifact.hash}.olean"]}]\n`;
      assert.equal((await lake.putArtifact(artifact)).status, 200);
      assert.equal((await lake.putMappings(revision, mappings)).status, 200);
      assert.equal((await lake.getMappings(revision)).body, mappings);
      assert.deepEqual(await lake.getArtifact(artifact), artifact.bytes);
      assert.equal((await (await server.lake()).getMappings(revision)).status, 404, "another scope's revision");
    }
  });

  test("serves a revision that is asked for with no scope, as a build does from Lean 4.37", async (t) => {
    const server = await startStockServer(t);
    const [linux, mac] = ["x86_64-linux", "arm64-darwin"].map((name) => `/pt/${name}/tc/leanprover--lean4---v4.37.0`);
    const revision = makeRevision();
    const put = async (options, rev) => (await server.lake(options)).put([makeArtifact()], rev);
    const [forLinux, forMac] = [await put({ variant: linux }, revision), await put({ variant: mac }, revision)];
    const [forAny, untrusted] = [await put({ scope: "one/two/three" }), makeRevision()];
    const { lakeKey: key } = await server.createToken("write", "pr-1");
    await createLakeClient(`${server.url}/lake/default`, { key }).put([makeArtifact()], untrusted);

    const get = (path) =>
      server.http
        .get(`/lake/default/revisions${path}.jsonl`)
        .auth(ADMIN_TOKEN, { type: "bearer" })
        .responseType("blob");
    for (const [path, { mappings }] of [
      [`${linux}/${revision}`, forLinux],
      [`/${mac}/${revision}`, forMac],
      [`/${revision}`, forMac],
      [`${linux}/${forAny.revision}`, forAny],
    ]) {
      assert.equal(String((await get(path).expect(200)).body), mappings, path);
    }
    await get(`/other/repo${linux}/${revision}`).expect(404);
    await get(`/${untrusted}`).expect(404);
  });

  test("takes an upload signed as curl 8 signs it (computed, not replayed)", async (t) => {
    const server = await startStockServer(t);
    const { lakeKey } = await server.createToken("write");
    assert.match(lakeKey, /^[\w.-]+:[\w.-]+$/, "curl 8.21 would escape anything else");
    const artifact = makeArtifact();
    const path = `/lake/default/artifacts/acme/${artifact.hash}.art`;
    const headers = signLikeCurl8(server.url + path, lakeKey, { "content-type": "application/vnd.reservoir.artifact" });
    await server.http.put(path).set(headers).send(artifact.bytes).expect(200, "");
    assert.deepEqual(await (await server.lake()).getArtifact(artifact), artifact.bytes);
  });

  test("a walk back through 100 revisions counts the modules found, and no missed ones", async (t) => {
    const server = await startStockServer(t);
    const lake = await server.lake();
    const { revision, artifacts } = await lake.put(makeArtifacts(7));
    const { statuses } = await lake.getUrls(Array.from({ length: 98 }, () => lake.revisionUrl(makeRevision())));
    assert.deepEqual(new Set(statuses), new Set([404]));
    assert.equal((await lake.getMappings(makeRevision())).status, 404);
    assert.equal((await lake.getMappings(revision)).status, 200);
    await lake.getArtifacts(artifacts);

    assert.deepEqual([await lookups(server, "hit"), await lookups(server, "miss")], [7, 0]);
    assert.equal(await server.metric("lake_cache_revision_lookups_total", { result: "miss" }), 99);
    assert.equal(await server.recentlyUploaded(), 7);
    assert.equal(await lake.getArtifact(makeArtifact()), undefined);
    assert.equal(await lookups(server, "miss"), 1);
  });

  test("a wrong or read-only key stores nothing, and a large body is not even sent", async (t) => {
    const server = await startStockServer(t);
    const { lakeKey } = await server.createToken("write");
    const artifact = makeArtifact({ size: 1_100_000 });
    const refused = [
      [await server.lake({ key: `${lakeKey}x` }), 401],
      [await server.lake({ key: "nobody:secret" }), 401],
      [await server.lake({ permission: "read" }), 403],
    ];
    for (const [lake, expected] of refused) {
      const { status, body, report } = await lake.putArtifact(artifact);
      assert.deepEqual([status, JSON.parse(body).error.status, report.size_upload], [expected, expected, 0]);
      assert.equal((await lake.putMappings(makeRevision(), makeMappings([]))).status, expected);
    }
    assert.equal(await server.metric("lake_cache_stored_objects"), 0);
  });

  test("a private cache is read with Basic auth, and a public one without", async (t) => {
    const server = await startStockServer(t);
    const { revision, artifacts } = await (await server.lake()).put(makeArtifacts(1));
    const statusesAt = async (url) => {
      const lake = createLakeClient(`${url}/lake/default`);
      return [(await lake.getMappings(revision)).status, ...(await lake.getArtifacts(artifacts)).statuses];
    };
    const { token } = await server.createToken("read");
    assert.deepEqual(await statusesAt(server.url), [401, 401]);
    assert.deepEqual(await statusesAt(server.url.replace("//", `//me:${token}@`)), [200, 200]);
    await server.configure({ public: true });
    assert.deepEqual(await statusesAt(server.url), [200, 200]);
  });

  test("a forged artifact is refused, and never takes or replaces a name", async (t) => {
    const server = await startStockServer(t);
    const lake = await server.lake();
    const honest = makeArtifact();
    const forged = { hash: honest.hash, bytes: makeArtifact().bytes };

    const { status, body } = await lake.putArtifact(forged);
    assert.equal(status, 400);
    assert.match(JSON.parse(body).error.message, new RegExp(`named ${honest.hash}, but its hash is`));
    assert.equal(await lake.getArtifact(honest), undefined);
    for await (const blob of server.stores.blobs.list("v1/objects/")) assert.fail(`${blob.key} was left behind`);

    assert.equal((await lake.putArtifact(honest)).status, 200);
    assert.equal((await lake.putArtifact(forged)).status, 400);
    assert.deepEqual(await lake.getArtifact(honest), honest.bytes);
  });

  test("other bytes with the same hash do not replace an artifact", async (t) => {
    const lake = await (await startStockServer(t)).lake();
    const [first, second] = makeCollision();
    for (const artifact of [first, second]) assert.equal((await lake.putArtifact(artifact)).status, 200);
    assert.deepEqual(await lake.getArtifact(second), first.bytes);
  });

  test("mappings are taken and served only while all their artifacts exist", async (t) => {
    const server = await startStockServer(t);
    const lake = await server.lake();
    const [artifacts, revision] = [makeArtifacts(3), makeRevision()];
    await lake.putArtifacts(artifacts.slice(1));
    const early = await lake.putMappings(revision, makeMappings(artifacts));
    assert.equal(early.status, 409);
    assert.match(early.body, new RegExp(artifacts[0].hash));

    await lake.put(artifacts, revision);
    const [stored] = await server.core.objects.find(PLACE, "lake", [artifacts[1].hash]);
    await server.stores.blobs.delete([blobKey(stored)]);
    assert.equal((await lake.getMappings(revision)).status, 404);

    const { mappings } = await lake.put(artifacts, revision);
    assert.equal((await lake.getMappings(revision)).body, mappings);
    assert.deepEqual((await lake.getArtifacts(artifacts)).bodies, bytesOf(artifacts));
  });

  test("eviction takes the least recently used revision, and leaves the other all its artifacts", async (t) => {
    const server = await startStockServer(t);
    const lake = await server.lake();
    const [shared, onlyUsed, onlyUnused] = makeArtifacts(3, { size: 10_000 });
    const used = await lake.put([shared, onlyUsed]);
    const unused = await lake.put([shared, onlyUnused]);
    await lake.getMappings(used.revision);

    await server.configure({ maxBytes: 25_000 });
    await server.evict();
    assert.equal((await lake.getMappings(unused.revision)).status, 404);
    assert.equal((await lake.getMappings(used.revision)).body, used.mappings);
    assert.deepEqual((await lake.getArtifacts([shared, onlyUsed, onlyUnused])).statuses, [200, 200, 404]);

    await server.evict({ now: Date.now() + 100 * DAY_MS });
    assert.equal(await server.metric("lake_cache_stored_bytes", { protocol: "lake" }), 0);
  });

  test("an untrusted scope reads the trusted one, is read by no other, and has a quota", async (t) => {
    const server = await startStockServer(t);
    const [main, fork, otherFork] = await Promise.all(
      [undefined, "pr-1", "pr-2"].map((tokenScope) => server.lake({ tokenScope })),
    );
    const trusted = await main.put(makeArtifacts(1));
    assert.equal((await fork.getMappings(trusted.revision)).body, trusted.mappings);

    const own = makeArtifact();
    const untrusted = await fork.put([...trusted.artifacts, own], trusted.revision);
    assert.equal((await fork.getMappings(trusted.revision)).body, untrusted.mappings);
    for (const lake of [main, otherFork]) {
      assert.equal((await lake.getMappings(trusted.revision)).body, trusted.mappings);
      assert.equal(await lake.getArtifact(own), undefined);
    }

    await server.configure({ untrustedMaxBytes: 5000 });
    assert.equal((await fork.putArtifact(makeArtifact({ size: 5000 }))).status, 507);
  });

  test("a store's failure is retried, and leaves nothing in front of the mappings", async (t) => {
    const server = await startStockServer(t);
    const lake = await server.lake();
    const { revision, mappings } = await lake.put(makeArtifacts(1));
    const { blobs } = server.stores;
    const { sizes } = blobs;
    blobs.sizes = async () => {
      blobs.sizes = sizes;
      throw new StoreError("blobs", "down for a moment");
    };
    const { status, body } = await lake.getMappings(revision);
    assert.deepEqual({ status, body }, { status: 200, body: mappings });
    assert.equal(await server.metric("lake_cache_store_errors_total"), 1);
  });

  test("refuses an upload with a bad name, no length or too great a length", async (t) => {
    const server = await startStockServer(t);
    const send = (path, options) =>
      fetch(`${server.url}/lake/default/${path}`, {
        method: "PUT",
        headers: { authorization: `Bearer ${ADMIN_TOKEN}` },
        body: "x",
        ...options,
      }).then(async (reply) => (await reply.json()).error.code);
    const artifactPath = `artifacts/${makeArtifact().hash}.art`;
    assert.equal(await send("artifacts/acme/ABC.art"), "invalid_name");
    assert.equal(await send("revisions/acme/main"), "invalid_name");
    assert.equal(await send("revisions/acme/a%00.jsonl", { body: makeMappings([]) }), "invalid_name");
    assert.equal(await send("revisions/acme/main.jsonl"), "invalid_mappings");
    assert.equal(await send(artifactPath, { body: new Blob(["x"]).stream(), duplex: "half" }), "length_required");
    const huge = server.http.put(`/lake/default/${artifactPath}`).set("Content-Length", 2 ** 30);
    await huge.auth(ADMIN_TOKEN, { type: "bearer" }).expect(413);
  });
});

/** Two artifacts of two words each: flipping the top bit of both words, as the hash mixes them, cancels out. */
function makeCollision() {
  const [M, INVERSE] = [0xc6a4a7935bd1e995n, 0x5f7a0ea7e59b19bdn];
  const times = (a, b) => BigInt.asUintN(64, a * b);
  const spread = (word) => word ^ (word >> 47n);
  const first = makeArtifact({ size: 16 });
  const bytes = Buffer.alloc(16);
  for (const at of [0, 8]) {
    const flipped = times(spread(times(first.bytes.readBigUInt64LE(at), M)), M) ^ (1n << 63n);
    bytes.writeBigUInt64LE(times(spread(times(flipped, INVERSE)), INVERSE), at);
  }
  return [first, { hash: first.hash, bytes }];
}
