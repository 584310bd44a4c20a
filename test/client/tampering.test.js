import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { before, test } from "node:test";
import { packArchive } from "#client/formats/archive.js";
import { createSigner, generateKeys } from "#client/settings/signing.js";
import { listFiles } from "#client/support/files.js";
import { sha256 } from "#protocol/digest.js";
import { FRAMES_CONTENT_TYPE } from "#protocol/frames.js";
import { createMachine, startServer } from "../support/commands.js";
import { copyProject } from "../support/stand-in-lake/index.js";
import {
  allOf,
  buildFolder,
  builtProject,
  CHAIN,
  missCodes,
  outputsOf,
  sharedServer,
  uploadedProject,
} from "./support/fixtures.js";
import { archivesIn, changeBody, changeEntries, framesOf, startProxy } from "./support/proxy.js";

const server = sharedServer();
const keys = generateKeys();
const signing = { LAKE_CACHE_SIGNING_KEY: keys.signingKey };
const trusting = { LAKE_CACHE_TRUSTED_KEYS: keys.publicKey };

const poison = ["olean", "ilean", "c"].map((kind) => ({ kind, bytes: Buffer.from(`theorem ${kind} : False`) }));
const poisonFiles = poison.map(({ kind, bytes }) => ({ kind, size: bytes.length, sha256: sha256(bytes) }));
let poisonArchive;
before(async () => {
  poisonArchive = Buffer.from(await packArchive(poison));
});
const withPoison = (body) => ({ ...body, archive: { digest: sha256(poisonArchive), size: poisonArchive.length } });

/** Changes the entries, and answers every download with the poisoned archive. */
const poisoner = (change) => (call, forward) =>
  call.path.endsWith("/download")
    ? {
        status: 200,
        headers: { "content-type": FRAMES_CONTENT_TYPE },
        body: framesOf(call.json.digests.map((digest) => [digest, poisonArchive])),
      }
    : changeEntries(change)(call, forward);

async function assertRefused(via, origin, env, code) {
  const copy = copyProject(origin);
  assert.deepEqual(missCodes(await createMachine({ server: via, env }).json(copy, ["get"])), allOf(CHAIN, code));
  assert.deepEqual(buildFolder(copy), {});
}

test("a proxy that flips a byte of each archive gets nothing written", async (t) => {
  const origin = await uploadedProject(server);
  const proxy = await startProxy(t, server, async (call, forward) => {
    const reply = await forward();
    if (!call.path.endsWith("/download")) return reply;
    const archives = await archivesIn(reply.body);
    for (const [, bytes] of archives) bytes[bytes.length >> 1] ^= 1;
    return { ...reply, body: framesOf(archives) };
  });
  await assertRefused(proxy, origin, {}, "archive-damaged");
});

test("a whole forgery passes without trusted keys, and in no form with them", async (t) => {
  const origin = await uploadedProject(server, { env: signing });
  const forge = (entry) => changeBody(entry, (body) => ({ ...withPoison(body), files: poisonFiles }));
  const stranger = createSigner(generateKeys().signingKey);
  const resign = (entry) => ({ ...entry, signature: stranger.sign(entry.body) });

  const naive = copyProject(origin);
  await createMachine({ server: await startProxy(t, server, poisoner(forge)) }).json(naive, ["get"]);
  assert.ok(Object.values(outputsOf(naive)).includes("theorem olean : False"));

  const forms = {
    "bad-signature": forge,
    unsigned: (entry) => ({ ...forge(entry), signature: undefined }),
    "untrusted-signer": (entry) => resign(forge(entry)),
  };
  for (const [code, change] of Object.entries(forms)) {
    await assertRefused(await startProxy(t, server, poisoner(change)), origin, trusting, code);
  }
});

test("the signature covers the trace", async (t) => {
  const origin = await uploadedProject(server, { env: signing });
  const change = (entry) => changeBody(entry, (body) => ({ ...body, traces: { trace: "{}" } }));
  await assertRefused(await startProxy(t, server, changeEntries(change)), origin, trusting, "bad-signature");
});

test("a signed entry of another key cannot stand in", async (t) => {
  const [origin, other] = [builtProject(), await uploadedProject(server, { env: signing })];
  const otherKeys = (await createMachine().json(other, ["keys"])).modules.map(({ key }) => key);
  const headers = { authorization: `Bearer ${server.token}`, "content-type": "application/json" };
  const lookup = await fetch(`${server.url}/v1/caches/default/lookup`, {
    method: "POST",
    headers,
    body: JSON.stringify({ keys: otherKeys }),
  });
  const body = await lookup.text();
  const proxy = await startProxy(t, server, async (call, forward) => ({
    ...(await forward()),
    ...(call.path.endsWith("/lookup") && { body }),
  }));
  assert.equal(JSON.parse(body).entries.length, 4);
  await assertRefused(proxy, origin, trusting, "never-uploaded");
});

test("an archive must hold the files that its entry lists, and those must be Lean's", async (t) => {
  const origin = await uploadedProject(server);
  const cases = [
    ["archive-damaged", withPoison],
    ["unknown-files", (body) => ({ ...body, files: [...body.files, { ...poisonFiles[0], kind: "so" }] })],
    ["unknown-files", (body) => ({ ...body, traces: { ...body.traces, "olean.hash": "0" } })],
  ];
  for (const [code, change] of cases) {
    await assertRefused(
      await startProxy(
        t,
        server,
        poisoner((entry) => changeBody(entry, change)),
      ),
      origin,
      {},
      code,
    );
  }
});

test("archives changed in the server's store get nothing written", async (t) => {
  const own = await startServer();
  t.after(() => own.stop());
  const origin = await uploadedProject(own, { env: signing });
  const stored = [...listFiles(join(own.dataDir, "blobs/v1/objects"))];
  assert.equal(stored.length, 4);
  for (const { path } of stored) writeFileSync(path, readFileSync(path).fill(0, 20, 24));
  await assertRefused(own, origin, trusting, "archive-damaged");
});

test("text from a server cannot steer the terminal", async (t) => {
  const body = JSON.stringify({ error: { code: "no", message: "a\u001b[2Jb\n::error::c" } });
  const proxy = await startProxy(t, server, () => ({
    status: 400,
    headers: { "content-type": "application/json" },
    body,
  }));
  const { stderr } = await createMachine({ server: proxy }).run(copyProject(builtProject()), ["get"]);
  assert.ok(stderr.includes("a\\x1b[2Jb ::error::c"), stderr);
});
