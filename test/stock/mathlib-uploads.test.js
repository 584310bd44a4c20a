// Replays the uploads of Mathlib's `lake exe cache`.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { needsCurl } from "./support/curl.js";
import { makeLtar } from "./support/ltar.js";
import { azureBackend, createMathlibClient, makeFileName, s3Backend } from "./support/mathlib-client.js";
import { netrcFor, startStockServer } from "./support/stock-server.js";

const COMMIT = "c".repeat(40);
const ONCE = { retries: 0 };

describe("uploads from Mathlib's client", needsCurl, () => {
  const backends = { azure: ({ token }) => azureBackend(token), s3: ({ lakeKey }) => s3Backend(lakeKey) };
  for (const [name, backendOf] of Object.entries(backends)) {
    test(`a private fork uses the ${name} backend: put, put again, put!, and the marker`, async (t) => {
      const server = await startStockServer(t);
      const client = await server.mathlib();
      const reader = await server.mathlib({ permission: "read" });
      const backend = backendOf(client);
      const path = `f/acme/mathlib4/${COMMIT}/${makeFileName()}`;
      const [first, second] = [makeLtar({ oleanBytes: 1_100_000 }), makeLtar()];

      assert.deepEqual(await client.put(backend, { [path]: first }), [200]);
      assert.deepEqual(await client.put(backend, { [path]: second }), [412]);
      assert.deepEqual((await reader.get([path, `mathlib4-forks/${path}`])).bodies, [first, first]);
      assert.deepEqual(await client.put(backend, { [`mathlib4-forks/${path}`]: second }, { overwrite: true }), [200]);
      assert.deepEqual((await reader.get([path])).bodies, [second]);

      for (let time = 0; time < 2; time++)
        assert.equal(await client.putMarker(backend, `m/acme/mathlib4/${COMMIT}`), "");
      assert.equal(await reader.probeMarker(`mathlib4-forks/m/acme/mathlib4/${COMMIT}`), 200);
      assert.deepEqual(server.upstream.requests, []);
      assert.equal(await server.recentlyUploaded(), 2);
      assert.deepEqual((await reader.get([path.replace(`acme/mathlib4/${COMMIT}/`, "")])).statuses, [404]);
    });
  }

  test("a URL that names the fork serves clients that know only f/KEY.ltar, and the others too", async (t) => {
    const server = await startStockServer(t);
    const { token } = await server.createToken("write", "pr-1");
    const at = (folder) => createMathlibClient(`${server.url}/mathlib/default${folder}`, { files: netrcFor(token) });
    const fork = at("/forks/Acme/mathlib4");
    const [flat, named, mathlibs] = [makeFileName(), makeFileName(), makeFileName()];
    const contents = [makeLtar(), makeLtar(), makeLtar()];
    server.upstream.files.set(`/mathlib4-master/f/${mathlibs}`, contents[2]);
    const uploads = { [`f/${flat}`]: contents[0], [`f/acme/mathlib4/${named}`]: contents[1] };
    assert.deepEqual(await fork.put(azureBackend(token), uploads), [200, 200]);

    const paths = (folder) => [flat, named, mathlibs].map((file) => `${folder}/${file}`);
    for (const folder of ["f", "f/acme/mathlib4", "f/leanprover-community/mathlib4"]) {
      assert.deepEqual((await fork.get(paths(folder))).bodies, contents);
    }
    assert.deepEqual((await at("").get(paths("f/acme/mathlib4"))).bodies, contents);
    for (const other of [at(""), at("/forks/other/mathlib4")]) {
      assert.deepEqual((await other.get(paths("f"), ONCE)).statuses, [404, 404, 200]);
    }
    const canonical = at("/forks/leanprover-community/mathlib4");
    assert.deepEqual(await canonical.put(azureBackend(token), { [`f/${flat}`]: contents[0] }), [403]);
  });

  test("refuses a wrong credential, a partial archive and a foreign path", async (t) => {
    const server = await startStockServer(t);
    const client = await server.mathlib();
    const upload = { [`f/acme/mathlib4/${makeFileName()}`]: makeLtar() };
    assert.deepEqual(await client.put(azureBackend("wrong"), upload), [401]);
    assert.deepEqual(await client.put(s3Backend(`${client.lakeKey}x`), upload), [401]);
    assert.deepEqual(await client.put(azureBackend((await server.createToken("read")).token), upload), [403]);
    const invalid = {
      [`f/${makeFileName()}`]: makeLtar().subarray(0, 200),
      "f/notes.txt": makeLtar(),
      [`m/acme/mathlib4/${COMMIT}`]: makeLtar(),
    };
    assert.deepEqual(await client.put(azureBackend(client.token), invalid), [400, 400, 400]);
    assert.equal(await server.metric("lake_cache_stored_objects"), 0);
  });

  test("an untrusted scope writes only a fork's paths, which nobody else reads", async (t) => {
    const server = await startStockServer(t);
    const [main, fork] = [await server.mathlib(), await server.mathlib({ tokenScope: "pr-1" })];
    const [file, bytes] = [makeFileName(), makeLtar()];
    const folders = ["f", "mathlib4-master/f", "mathlib4/f", "f/Leanprover-Community/mathlib4", "f/acme/mathlib4"];
    const paths = folders.map((folder) => `${folder}/${file}`);
    const uploads = Object.fromEntries(paths.map((path) => [path, bytes]));

    assert.deepEqual(await fork.put(azureBackend(fork.token), uploads), [403, 403, 403, 403, 200]);
    assert.deepEqual((await fork.get(paths, ONCE)).statuses, [404, 404, 404, 404, 200]);
    assert.deepEqual((await main.get(paths, ONCE)).statuses, [404, 404, 404, 404, 404]);

    const canonical = makeLtar();
    assert.deepEqual(await main.put(azureBackend(main.token), { [paths[0]]: canonical }), [200]);
    assert.deepEqual((await fork.get([paths[0], paths[4]])).bodies, [canonical, canonical]);
  });
});
