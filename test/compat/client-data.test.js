// What each release's client stored opens whole, and keeps its origin: local stores, checkouts' records and logins.
// Both versions are driven through their command lines alone.
import assert from "node:assert/strict";
import { appendFileSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "node:test";
import { needsLean } from "../support/real-lake.js";
import { scratchDir } from "../support/scratch.js";
import { resolveDeps, writeProject } from "../support/stand-in-lake/index.js";
import { assertNoneLost } from "./compare.js";
import { buildFileTargets, buildModules, countOf, lake, NONE } from "./project.js";
import { release, today } from "./versions.js";

const [first, ...later] = ["0b7813a", "b03b164", "f163bb1"].map(release);
const modules = await buildModules();
const fileTargets = needsLean(23).skip ? undefined : await buildFileTargets();
const IN_SCOPE = ["--scope", "pr-1"];

describe("modules that 0b7813a stored", () => testDownloads(first, modules));

for (const old of later) {
  describe(`modules that ${old.name} stored`, () => {
    testDownloads(old, modules);
    testKeptBuilds(old, modules);
  });

  describe(`object files, libraries and executables that ${old.name} stored`, needsLean(23), () => {
    testDownloads(old, fileTargets);
    testKeptBuilds(old, fileTargets);
  });
}

function testDownloads(old, project) {
  test("the local store restores without the server, under the key that signed and no other", async (t) => {
    const team = await startTeam(t, old);
    const [signer, other] = [await team.keygen(), await team.keygen()];
    await project.upload(team.colleague(), ["--signing-key", signer.signingKey]);
    await project.restore(team.before, ["--trusted-keys", signer.publicKey]);
    await team.stopServer();

    assert.deepEqual(await restoredOffline(team.after, project, ["--trusted-keys", other.publicKey]), NONE);
    await project.restore(team.after, ["--offline", "--trusted-keys", signer.publicKey]);
  });

  test("a restored checkout, its lake-cache.toml and a login still serve, and its downloads are not signed", async (t) => {
    const team = await startTeam(t, old);
    await project.upload(team.colleague());
    const checkout = await project.restore(team.before);
    for (const args of [["init"], ["login", "--token", team.token]]) {
      const { status, stderr } = await team.before.run(checkout, [...args, team.url]);
      assert.equal(status, 0, stderr);
    }
    await team.upgradeServer();

    const run = (...args) => team.after.json(checkout, args, { LAKE_CACHE_URL: "", LAKE_CACHE_TOKEN: "" });
    assert.deepEqual(countOf("upToDate", await run("get", "--strict")), project.all);
    assert.deepEqual(countOf("present", await run("put")), project.all);
    const signed = await run("put", "--signing-key", (await team.keygen()).signingKey);
    assert.deepEqual([countOf("uploaded", signed), skipCodes(signed)], [NONE, ["unverified-download"]]);
  });

  test("downloads from a scope, in a checkout and in the local store, stay in that scope", async (t) => {
    const team = await startTeam(t, old);
    await project.upload(team.colleague(), IN_SCOPE);
    const checkout = await project.restore(team.before, IN_SCOPE);
    await team.upgradeServer();

    const put = await team.after.json(checkout, ["put"]);
    assert.deepEqual([countOf("uploaded", put), skipCodes(put)], [NONE, ["from-other-scope"]]);
    assert.deepEqual(countOf("present", await team.after.json(checkout, ["put", ...IN_SCOPE])), project.all);
    await team.stopServer();
    assert.deepEqual(await restoredOffline(team.after, project), NONE);
    await project.restore(team.after, ["--offline", ...IN_SCOPE]);
  });
}

function testKeptBuilds(old, project) {
  test("builds that were kept with no server are restored with none, and can be signed and uploaded", async (t) => {
    const team = await startTeam(t, old);
    const noServer = { LAKE_CACHE_URL: "", LAKE_CACHE_TOKEN: "" };
    const original = await project.clone();
    await succeed(team.before.run(original, ["build", "--offline"], noServer));

    const alone = today.machine({ lake, env: { ...team.after.env, ...noServer } });
    const checkout = await project.restore(alone, ["--offline"], { original });
    await team.upgradeServer();
    const { signingKey } = await team.keygen();
    const put = await team.after.json(checkout, ["put", "--signing-key", signingKey]);
    assert.deepEqual(countOf("uploaded", put), project.all);
  });

  test("a checkout that was built and recorded can be uploaded", async (t) => {
    const team = await startTeam(t, old);
    const original = await project.clone();
    await succeed(team.before.run(original, ["build", "--no-put"]));
    await team.upgradeServer();

    assert.deepEqual(countOf("uploaded", await team.after.json(original, ["put"])), project.all);
    await project.restore(team.colleague(today), [], { original });
  });

  test("builds that were made on top of a scope's downloads stay in that scope", async (t) => {
    const team = await startTeam(t, old);
    await project.upload(team.colleague(), IN_SCOPE);
    async function editedClone() {
      const clone = await project.clone();
      appendFileSync(join(clone, project.lastSource), "\ndef added := 1\n");
      return clone;
    }
    const original = await editedClone();
    await succeed(team.before.run(original, ["build", "--no-put", ...IN_SCOPE]));
    await team.upgradeServer();

    assert.deepEqual(countOf("uploaded", await team.after.json(original, ["put"])), NONE);
    const outside = await team.after.json(await editedClone(), ["get", "--strict"]);
    assert.deepEqual([countOf("restored", outside), countOf("unconfirmed", outside)], [NONE, NONE]);
    const checkout = await project.restore(team.after, IN_SCOPE, { original, checkout: await editedClone() });
    assert.deepEqual(countOf("uploaded", await team.after.json(checkout, ["put"])), NONE);
  });
}

test("modules have the keys that they were stored under", async () => {
  const chain = { "Demo.A": [], "Demo.B": ["Demo.A"], "Demo.C": ["Demo.B"] };
  const dependencies = [
    { type: "git", name: "far", modules: { "Far.X": [] } },
    { type: "path", name: "near", lakefile: "lean", modules: { "Near.Y": [] } },
  ];
  const descriptions = [
    { lean: "4.2.0", modules: chain },
    { lean: "4.20.0", modules: chain, lakefile: "lean", srcDir: "src", leanOptions: { autoImplicit: false } },
    { lean: "4.24.0", modules: { "Demo.A": ["Far.X", "Near.Y"], "Demo.«B c»": ["Demo.A"] }, dependencies },
    {
      lean: "4.33.0",
      modules: {
        "Demo.A": { isModule: true, body: "-- Windows\r\n" },
        "Demo.B": { isModule: true, imports: ["public meta import Demo.A"] },
        "Demo.Text": { body: 'def text := include_str "text.txt"' },
      },
      files: { "Demo/text.txt": "included" },
    },
  ];
  for (const description of descriptions) {
    const dir = writeProject(description);
    resolveDeps(dir);
    const keysBy = async (version) =>
      (await version.machine().json(dir, ["keys"])).modules.map((each) => `${each.package} ${each.module} ${each.key}`);
    const now = await keysBy(today);
    for (const old of [first, ...later]) {
      assertNoneLost(await keysBy(old), now, `keys of ${old.name} for Lean ${description.lean}`);
    }
  }
});

/**
 * A release's server, and one user's machine `before` and `after` the client's upgrade, with the same local store and
 * logins. `upgradeServer` starts today's server on the same data and address. A `colleague` has a machine of their own.
 */
async function startTeam(t, old) {
  let server = await old.serve(t);
  const { url, dataDir } = server;
  const { token } = await old.machine({ server }).json(scratchDir(), ["token", "create", "--permission", "write"]);
  const colleague = (version = old, env = {}) => version.machine({ server: { url, token }, lake, env });
  const folders = { LAKE_CACHE_HOME: scratchDir(), LAKE_CACHE_CONFIG_HOME: scratchDir() };
  return {
    url,
    token,
    before: colleague(old, folders),
    after: colleague(today, folders),
    colleague,
    keygen: () => old.machine().json(scratchDir(), ["keygen"]),
    stopServer: () => server.stop(),
    async upgradeServer() {
      await server.stop();
      server = await today.serve(t, { dataDir, port: new URL(url).port });
    },
  };
}

async function restoredOffline(machine, project, args = []) {
  return countOf("restored", await machine.json(await project.clone(), ["get", "--offline", ...args]));
}

function skipCodes({ skipped, targets }) {
  return [...new Set([...skipped, ...targets.skipped].map(({ code }) => code))];
}

async function succeed(run) {
  const { status, stdout, stderr } = await run;
  assert.equal(status, 0, stdout + stderr);
}
