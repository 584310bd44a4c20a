import assert from "node:assert/strict";
import { test } from "node:test";
import { createMachine } from "../support/commands.js";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { build, copyProject } from "../support/stand-in-lake/index.js";
import { allOf, builtProject, CHAIN, missCodes, outputsOf, sharedServer, uploadedProject } from "./support/fixtures.js";

const server = sharedServer();
const keygen = () => createMachine().json(scratchDir(), ["keygen"]);
const signedBy = ({ signingKey }) => ({ LAKE_CACHE_SIGNING_KEY: signingKey });

test("any of several trusted keys will do, from the variable or the project's file", async () => {
  const [old, current] = [await keygen(), await keygen()];
  const origin = await uploadedProject(server, { env: signedBy(old) });
  const get = (copy, list) => createMachine({ server }).json(copy, ["get"], { LAKE_CACHE_TRUSTED_KEYS: list });

  assert.equal((await get(copyProject(origin), `${current.publicKey}, ${old.publicKey}`)).restored, 4);
  const pinned = writeFiles(copyProject(origin), { "lake-cache.toml": `trusted-keys = ["${current.publicKey}"]\n` });
  assert.deepEqual(missCodes(await get(pinned)), allOf(CHAIN, "untrusted-signer"));

  const resigned = await createMachine({ server }).json(origin, ["put"], signedBy(current));
  assert.equal(resigned.uploaded, 4);
  assert.equal((await get(pinned)).restored, 4);
});

test("unsigned entries, before and after, do not block a signed one", async () => {
  const keys = await keygen();
  const origin = builtProject({ "Demo.Only": [] });
  const machine = createMachine({ server });
  await machine.json(origin, ["put"]);
  assert.equal((await machine.json(origin, ["put"], signedBy(keys))).uploaded, 1);
  assert.equal((await machine.json(origin, ["put"], signedBy(keys))).present, 1);
  for (let flood = 0; flood < 9; flood++) {
    const other = copyProject(origin);
    build(other, { salt: `flood ${flood}` });
    assert.equal((await machine.json(other, ["put"])).uploaded, 1);
  }
  const copy = copyProject(origin);
  await machine.json(copy, ["get", "--trusted-keys", keys.publicKey]);
  assert.deepEqual(outputsOf(copy), outputsOf(origin));
});

test("a key of the wrong kind is refused, and a secret is never printed", async () => {
  const { signingKey, publicKey } = await keygen();
  const dir = builtProject();
  const machine = createMachine({ server });
  const asTrusted = await machine.run(dir, ["get"], { LAKE_CACHE_TRUSTED_KEYS: signingKey });
  const asSigning = await machine.run(dir, ["put"], { LAKE_CACHE_SIGNING_KEY: publicKey });
  assert.deepEqual([asTrusted.status, asSigning.status], [2, 2]);
  assert.match(asTrusted.stderr, /must stay secret/);
  assert.ok(!asTrusted.stderr.includes(signingKey));
});

test("a key is rotated by trusting both, running put with the new one, and dropping the old", async () => {
  const [old, next] = [await keygen(), await keygen()];
  const copy = copyProject(await uploadedProject(server, { env: signedBy(old) }));
  const job = createMachine({
    server,
    env: { ...signedBy(next), LAKE_CACHE_TRUSTED_KEYS: `${old.publicKey},${next.publicKey}` },
  });
  await job.json(copy, ["get"]);
  assert.equal((await job.json(copy, ["put"])).uploaded, 4);
  assert.equal(
    (await createMachine({ server }).json(copyProject(copy), ["get", "--trusted-keys", next.publicKey])).restored,
    4,
  );
});

test("whoever signs takes only signed entries, and does not sign what was restored unchecked", async () => {
  const keys = await keygen();
  const [machine, copy] = [createMachine({ server }), copyProject(await uploadedProject(server))];
  assert.deepEqual(missCodes(await machine.json(copy, ["get"], signedBy(keys))), allOf(CHAIN, "unsigned"));
  await machine.json(copy, ["get"]);
  const { skipped } = await machine.json(copy, ["put"], signedBy(keys));
  assert.deepEqual(missCodes({ missed: skipped }), allOf(CHAIN, "unverified-download"));
});

test("what was restored from a fork's scope, or built on it, is not uploaded to the trusted one", async () => {
  const origin = builtProject();
  const [machine, copy] = [createMachine({ server }), copyProject(origin)];
  await machine.json(origin, ["put", "Demo.Base", "--scope", "pr-1"]);
  await machine.json(copy, ["get", "--scope", "pr-1"]);
  build(copy);
  const { uploaded, skipped } = await machine.json(copy, ["put"]);
  assert.equal(uploaded, 1);
  assert.deepEqual(
    skipped.map(({ code }) => code),
    Array(3).fill("from-other-scope"),
  );
  assert.equal((await machine.json(copy, ["put", "--scope", "pr-1"])).uploaded, 2);
});
