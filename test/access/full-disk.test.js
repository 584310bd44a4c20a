import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { bearer, send } from "../api/send.js";
import { assertReplyFitsSpec } from "../api/spec.js";
import { startProgram, startServer } from "../support/commands.js";
import { waitUntil } from "../support/daemon.js";
import { scratchDir } from "../support/scratch.js";
import { cacheClient, sampleModule, uploadBody } from "../support/test-server.js";
import { createToken } from "./tokens.js";

const MAIN = fileURLToPath(new URL("../../dist/server/cli/main.js", import.meta.url));
const UPLOAD = "POST /v1/caches/{cache}/archives/upload";

/** Runs a command with a small disk at `dir`, which only it sees and which goes when it ends. Its log lies there. */
const withSmallDisk = (dir, command) => [
  ...["unshare", "--map-root-user", "--mount", "sh", "-c"],
  'mount -t tmpfs -o size=16m tmpfs "$0" && echo "pid $$" && exec "$@" 2>"$0/log"',
  dir,
  ...command,
];

const [program, ...probe] = withSmallDisk(scratchDir(), ["true"]);
const skip = spawnSync(program, probe).status !== 0 && "it needs Linux user namespaces, to mount a small disk";

async function serveOnSmallDisk(t, minFreeSpace) {
  const dataDir = scratchDir();
  const command = withSmallDisk(dataDir, [process.execPath, MAIN]);
  const server = await startServer({ dataDir, command, args: ["--min-free-space", minFreeSpace] });
  t.after(() => server.stop("SIGKILL"));
  const disk = `/proc/${/pid (\d+)/.exec(server.output())[1]}/root${dataDir}`;
  const ballast = join(disk, "ballast");
  function fill() {
    assert.throws(() => {
      for (const chunk = Buffer.alloc(1 << 22); ; ) writeFileSync(ballast, chunk, { flag: "a" });
    }, /ENOSPC/);
  }
  return { server, url: server.url, disk, ballast, fill };
}

test("with no byte free, revoking, purging, a lower cap and eviction all work", { skip }, async (t) => {
  const { server, url, disk, fill } = await serveOnSmallDisk(t, "8MiB");
  const { id, token } = await createToken(url, { permission: "read" }, server.token);
  const admin = cacheClient(url, server);
  const modules = Array.from({ length: 200 }, (_, n) => sampleModule(`${"AB"[n % 2]}.M${n}`, { size: 5000 }));
  await admin.put(modules);

  fill();
  assert.equal(
    (await send(url, { method: "DELETE", path: `/v1/tokens/${id}`, headers: bearer(server.token) })).status,
    204,
  );
  await cacheClient(url, { token }).request("get", "/access").expect(401);
  fill();
  assert.deepEqual(await admin.post("/purge", { module: "A.*" }), { entries: 100 });
  fill();
  await admin.request("put").send({ maxBytes: 1 }).expect(200);
  fill();
  const { status, stdout, stderr } = await startProgram([process.execPath, MAIN, "gc", "--data-dir", disk]).done;
  assert.deepEqual([status, /removed 100 entries/.test(stdout)], [0, true], stdout + stderr);
  assert.deepEqual(await admin.stored(modules), []);
});

test("a full disk is a 507, reads go on, and writes resume when there is room", { skip }, async (t) => {
  const { server, url, disk, ballast, fill } = await serveOnSmallDisk(t, "1MiB");
  const { token } = await createToken(url, { permission: "write" }, server.token);
  const headers = bearer(token);
  const client = cacheClient(url, { token });
  const [old, staged] = [sampleModule("Old"), sampleModule("Staged")];
  const late = sampleModule("Late", { archive: randomBytes(2_000_000) });
  await client.put([old]);
  await client.upload([staged.archive]);

  fill();

  const upload = { method: "POST", path: "/v1/caches/default/archives/upload", body: uploadBody([late.archive]) };
  const refusals = [
    await send(url, { ...upload, headers }),
    await send(url, { method: "POST", path: "/v1/caches/default/entries", body: { entries: [staged.entry] }, headers }),
    await send(url, {
      method: "PUT",
      path: "/lake/default/artifacts/8ab11d10b816290e.art",
      body: "hello world\n",
      headers,
    }),
  ];
  for (const reply of refusals) {
    assert.deepEqual([reply.status, reply.json().error.code], [507, "storage_full"]);
    assertReplyFitsSpec(UPLOAD, reply);
  }
  assert.deepEqual(readdirSync(join(disk, "blobs/unfinished")), []);

  // Each round gives the index statistics to write, for which it has no room either.
  for (let round = 0; round < 4; round++) {
    assert.equal((await client.lookup([old.key])).length, 1);
    assert.deepEqual((await client.download([old.digest])).get(old.digest), old.archive);
    const missedModules = Array.from({ length: 100 }, () => randomBytes(100).toString("hex"));
    await client
      .request("post", "/reports")
      .send({ restored: 1, upToDate: 0, unconfirmed: 0, missed: 100, missedModules });
    for (const path of ["/v1/status", "/readyz", "/metrics"]) {
      assert.equal((await send(url, { path, headers })).status, 200, path);
    }
  }

  rmSync(ballast);
  await waitUntil("uploads work again", () => client.upload([late.archive]));
  assert.deepEqual(await client.publish([late.entry, staged.entry]), ["stored", "stored"]);
  assert.deepEqual(await client.stored([old, staged, late]), ["Old", "Staged", "Late"]);
});
