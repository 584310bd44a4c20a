import assert from "node:assert/strict";
import { test } from "node:test";
import { createMachine } from "../support/commands.js";
import { scratchDir } from "../support/scratch.js";
import { copyProject } from "../support/stand-in-lake/index.js";
import { builtProject, sharedServer, uploadedProject } from "./support/fixtures.js";

const server = sharedServer();
const admin = (...args) => createMachine({ server }).json(scratchDir(), args);

test("a token is created with its limits, listed without its secret, and revoked", async () => {
  const dir = builtProject();
  const made = await admin(
    "token",
    "create",
    "--permission",
    "write",
    "--scope",
    "pr-3",
    "--cache",
    "default",
    "--expires",
    "2h",
    "--label",
    "fork",
  );
  assert.deepEqual(Object.keys(made), ["id", "token", "lakeKey"]);
  const listing = await admin("token", "list");
  const { permission, scope, caches, name, createdAt, expiresAt } = listing.tokens.find(({ id }) => id === made.id);
  assert.deepEqual(
    [permission, scope, caches, name, expiresAt - createdAt],
    ["write", "pr-3", ["default"], "fork", 7_200_000],
  );
  assert.ok(!JSON.stringify(listing).includes(made.token));

  const holder = createMachine({ server: { url: server.url, token: made.token } });
  const listed = async () => (await createMachine({ server }).run(dir, ["token", "list"])).stdout;
  assert.match(await listed(), /never +fork$/m);
  assert.equal((await holder.json(dir, ["put"])).scope, "pr-3");
  assert.match(await listed(), /T\d\d:\d\dZ +fork$/m);
  await admin("token", "revoke", made.id);
  assert.equal((await holder.run(dir, ["put"])).status, 1);
  assert.deepEqual(await admin("purge", "--uploader", made.id), { entries: 4 });
});

test("a cache is created private, opened to readers, and given limits", async () => {
  assert.equal((await admin("cache", "create", "flt", "--max-size", "1.5GB", "--max-idle", "30d")).public, false);
  const origin = await uploadedProject(server, { env: { LAKE_CACHE_NAME: "flt" } });
  const stranger = createMachine({ server: { url: server.url }, env: { LAKE_CACHE_NAME: "flt" } });
  assert.equal((await stranger.json(copyProject(origin), ["get"])).restored, 0);

  const { maxBytes, maxIdle } = await admin("cache", "set", "flt", "--public", "--max-idle", "default");
  assert.deepEqual([maxBytes, maxIdle], [1.5e9, null]);
  assert.equal((await stranger.json(copyProject(origin), ["get"])).restored, 4);
  assert.match((await stranger.run(origin, ["put"])).stderr, /Uploading needs a token/);
  assert.match(
    (await stranger.run(origin, ["cache", "list"])).stdout,
    /^flt +anyone +4 .*1\.5 GB, 90d\* +2\.1 GB\*, 7d\*$/m,
  );
});

test("a pin is set, listed and removed", async () => {
  const dir = await uploadedProject(server);
  const { keys, cached } = await createMachine({ server }).json(dir, ["pin", "v1.0", "Demo.Middle"]);
  assert.deepEqual([keys, cached], [2, 2]);
  assert.deepEqual(
    (await admin("pin", "--list")).pins.map(({ name }) => name),
    ["v1.0"],
  );
  await admin("pin", "v1.0", "--remove");
  assert.deepEqual((await admin("pin", "--list")).pins, []);
});

test("purge needs a condition, and takes modules, times and ages", async () => {
  await uploadedProject(server, { modules: { "Doomed.A": [], "Doomed.B": [] } });
  const doomed = async (...args) => (await admin("purge", "--module", "Doomed.A", ...args)).entries;
  for (const args of [[], ["--since", "2026"]]) {
    assert.equal((await createMachine({ server }).run(scratchDir(), ["purge", ...args])).status, 2);
  }
  assert.deepEqual([await doomed("--until", "2001-01-01"), await doomed("--since", "1h", "--dry-run")], [0, 1]);
  assert.deepEqual([await doomed(), await doomed()], [1, 0]);
});

test("audit and pin use the only login, as the other commands of an admin do", async () => {
  const dir = await uploadedProject(server);
  const machine = createMachine();
  assert.equal((await machine.run(dir, ["login", server.url, "--token", server.token])).status, 0);
  assert.deepEqual((await machine.json(scratchDir(), ["audit"])).wrong, []);
  assert.equal((await machine.json(dir, ["pin", "by-login"])).cached, 4);
  assert.deepEqual(await machine.json(dir, ["pin", "by-login", "--remove"]), { removed: "by-login" });
});
