import assert from "node:assert/strict";
import { readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { packArchive } from "#client/formats/archive.js";
import { sha256 } from "#protocol/digest.js";
import { createToken } from "../access/tokens.js";
import { createMachine } from "../support/commands.js";
import { scratchDir } from "../support/scratch.js";
import { copyProject } from "../support/stand-in-lake/index.js";
import { sampleModule, startTestServer } from "../support/test-server.js";
import { uploadedProject } from "./support/fixtures.js";

/** A server with a project's four entries, and a second token that may write. */
async function honestCache(t) {
  const server = await startTestServer(t);
  const access = { url: server.url, token: server.adminToken };
  const dir = await uploadedProject(access);
  const temporary = scratchDir();
  const machine = createMachine({ server: access, env: { TMPDIR: temporary } });
  const keys = (await machine.json(dir, ["keys"])).modules.map(({ key }) => key);
  const bodies = async (client = server.client()) =>
    (await client.lookup(keys, "inspect")).map(({ body }) => JSON.parse(body));
  const leaked = await createToken(server.url, { permission: "write" });
  return {
    server,
    dir,
    machine,
    leaked,
    bodies,
    publish: (body, scope) => server.client({ token: leaked.token, scope }).publish([{ body: JSON.stringify(body) }]),
    async audit(...args) {
      const { status, stdout, stderr } = await machine.run(dir, ["audit", "--json", ...args]);
      assert.deepEqual(readdirSync(temporary), []);
      return { status, text: stderr, ...JSON.parse(stdout) };
    },
  };
}

const findings = (flagged) => flagged.map(({ module, scope, code }) => `${module} ${scope} ${code}`).sort();

test("entries that misdescribe their archives are found in every scope, and they alone are removed", async (t) => {
  const { server, dir, machine, leaked, bodies, publish, audit } = await honestCache(t);
  const honest = await bodies();
  const [base, middle, top, side] = ["Base", "Middle", "Top", "Side"].map((name) =>
    honest.find(({ module }) => module === `Demo.${name}`),
  );
  const sameSizes = Buffer.from(
    await packArchive(base.files.map(({ kind, size }) => ({ kind, bytes: Buffer.alloc(size, 7) }))),
  );
  await server.client({ scope: "pr-1" }).upload([sameSizes]);
  await publish({ ...base, archive: { digest: sha256(sameSizes), size: sameSizes.length } }, "pr-1");
  await publish({ ...middle, files: middle.files.map((file) => ({ ...file, size: file.size + 1 })) });
  await publish({ ...top, archive: side.archive, files: side.files });
  await publish(side, "pr-2");
  await machine.json(dir, ["pin", "release"]);

  const found = await audit();
  assert.deepEqual(findings(found.wrong), [
    "Demo.Base pr-1 other-bytes",
    "Demo.Middle trusted other-files",
    "Demo.Top trusted other-trace",
  ]);
  assert.deepEqual([found.status, found.entries, found.archives, found.removed], [1, 8, 5, 0]);
  assert.equal(
    found.bytes,
    honest.reduce((sum, { archive }) => sum + archive.size, sameSizes.length),
  );
  assert.match(found.text, new RegExp(`^Demo.Base +pr-1 +${leaked.id} .* holds another .olean`, "m"));

  const removal = await audit("--remove");
  assert.deepEqual([removal.status, removal.removed], [0, 3]);
  assert.deepEqual(await bodies(server.client({ scope: "pr-1" })), honest);
  const after = await audit();
  assert.deepEqual([after.status, after.entries, after.wrong], [0, 5, []]);
  const { restored, missed } = await createMachine({ server: { url: server.url, token: leaked.token } }).json(
    copyProject(dir),
    ["get"],
  );
  // The files that the removed entries of the trusted scope listed are revoked, under whatever key.
  assert.deepEqual(
    [restored, missed.map(({ module, code }) => `${module} ${code}`).sort()],
    [1, ["Demo.Middle revoked", "Demo.Side revoked"]],
  );
});

test("what cannot be checked is said, fails the audit, and is not removed", async (t) => {
  const { server, bodies, publish, audit } = await honestCache(t);
  const [first, second] = await bodies();
  await publish({ ...first, files: [...first.files, { ...first.files[0], kind: "later" }] });
  const blob = readdirSync(server.dataDir, { recursive: true }).find((path) => path.includes(second.archive.digest));
  rmSync(join(server.dataDir, blob));

  const { status, unchecked, wrong, removed } = await audit("--remove");
  assert.deepEqual([status, wrong, removed], [1, [], 0]);
  assert.deepEqual(
    findings(unchecked),
    [`${first.module} trusted unknown-files`, `${second.module} trusted archive-gone`].sort(),
  );
});

test("a listing of many pages that is compacted meanwhile starts again, and counts each entry once", async (t) => {
  const { server, audit } = await honestCache(t);
  const junk = Array.from({ length: 60 }, (_, number) =>
    sampleModule(`Junk${number}`, { variant: "x".repeat(number * 2000) }),
  );
  for (const module of junk) await server.client().put([module]);

  const { journal } = server.core.ledger.partition("default");
  const { snapshot } = journal;
  const snapshots = t.mock.method(journal, "snapshot");
  snapshots.mock.mockImplementationOnce(async () => {
    const state = await snapshot();
    async function* interrupted() {
      for await (const rows of state.batches) {
        yield rows;
        await journal.compact();
      }
    }
    return { ...state, batches: interrupted() };
  });
  const { entries, wrong, removed, text } = await audit("--remove");
  assert.deepEqual([snapshots.mock.callCount(), entries, wrong.length, removed], [2, 64, 60, 60]);
  assert.match(text, /^and 10 more/m);
});
