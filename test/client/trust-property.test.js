// Random sequences of commands on two machines and two servers. Every compilation gives new bytes, so a file's digest
// says who made it. The oracle keeps its own books, from the servers' listings and the disk alone.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import fc from "fast-check";
import { get, put } from "#client/index.js";
import { digestBytes, fold, fromHex, toHex } from "#client/lake/hash.js";
import { generateKeys } from "#client/settings/signing.js";
import { createMachine } from "../support/commands.js";
import { scratchDir } from "../support/scratch.js";
import { build, copyProject, moduleFiles, writeProject } from "../support/stand-in-lake/index.js";
import { sharedServer } from "./support/fixtures.js";

const servers = [sharedServer(), sharedServer()];
const KEYS = [undefined, generateKeys(), generateKeys()];
const OBJECT = "Demo.Top's object";
const INPUTS = { "Demo.Base": [], "Demo.Top": ["Demo.Base"], [OBJECT]: ["Demo.Top"] };

const pathOf = (dir, target) =>
  target === OBJECT ? `${moduleFiles(dir, "Demo.Top").outputs.c}.o.export` : moduleFiles(dir, target).outputs.olean;
const digestOf = (path) => (existsSync(path) ? digestBytes(readFileSync(path), "murmur") : undefined);

/** As Lake would: unless its trace names the `.c` file that is there now. */
function buildObject(dir) {
  const [source, path] = [moduleFiles(dir, "Demo.Top").outputs.c, pathOf(dir, OBJECT)];
  const { hash } = digestOf(source);
  if (existsSync(`${path}.trace`) && readFileSync(`${path}.trace`, "utf8").includes(hash)) return;
  rmSync(path, { force: true });
  writeFileSync(path, `\0${randomUUID()}`);
  const trace = { depHash: toHex(fold([fromHex(hash)])), inputs: [[source, hash]], outputs: digestOf(path).hash };
  writeFileSync(`${path}.trace`, JSON.stringify({ schemaVersion: "2025-09-10", ...trace, log: [] }));
}

async function listEntries({ url, token }, owner) {
  const reply = await fetch(`${url}/v1/caches/default/entries`, { headers: { authorization: `Bearer ${token}` } });
  const entries = (await reply.text())
    .trim()
    .split("\n")
    .flatMap((line) => JSON.parse(line).entries);
  return entries.flatMap(({ body: text, scope, signature }) => {
    const body = JSON.parse(text);
    const isOurs = body.package === owner && body.listing === undefined;
    return isOurs ? { digest: body.files[0].sha256, module: body.module, scope, signer: signature?.publicKey } : [];
  });
}

const weighted = (...values) => fc.constantFrom(...values);
const command = fc.record({
  action: weighted("get", "get", "build", "build", "build", "put", "offline", "clean", "purge"),
  machine: weighted(0, 1),
  server: weighted(0, 0, 0, 0, 1),
  scope: weighted("trusted", "trusted", "pr-1", "pr-1", "pr-2"),
  key: weighted(0, 0, 0, 0, 1, 1, 2),
  module: weighted("Demo.Base", "Demo.Top", "*.export"),
});

test("nothing is used or shared with more trust than its origin had", async () => {
  const seen = { restored: 0, restoredFiles: 0, evicted: 0, refused: 0, purged: 0 };

  async function play(commands) {
    const name = `p${randomUUID().slice(0, 8)}`;
    const project = writeProject({ name, lean: "4.33.0", modules: { "Demo.Base": [], "Demo.Top": ["Demo.Base"] } });
    const machines = [0, 1].map(() => ({
      dir: copyProject(project),
      env: createMachine({ lake: "none" }).env,
      heard: [],
    }));
    const [compilations, published, purged] = [new Map(), [], []];
    const onDisk = ({ dir }) => Object.keys(INPUTS).flatMap((target) => digestOf(pathOf(dir, target))?.sha256 ?? []);

    for (const step of commands) {
      const [machine, server, key] = [machines[step.machine], servers[step.server], KEYS[step.key]];
      const { scope } = step;
      const options = {
        cwd: machine.dir,
        env: machine.env,
        ...server,
        scope,
        signingKey: key?.signingKey,
        strict: true,
      };
      const isRead = (entry) => entry.server === server && [scope, "trusted"].includes(entry.scope);
      const isOffered = (digest) =>
        published.some((it) => it.digest === digest && isRead(it) && (!key || key.publicKey.endsWith(it.signer)));
      const isOwn = (digest) =>
        compilations.get(digest)?.machine === machine && compilations.get(digest).on.every(isFit);
      const isFit = (digest) => isOffered(digest) || isOwn(digest);
      const isPurged = (digest, purges) =>
        purges.some((it) => it.digest === digest && it.server === server && it.scope === "trusted");

      async function restore(offline) {
        const before = onDisk(machine);
        const result = await get({ ...options, offline });
        if (!offline) machine.heard.push(...purged.filter((it) => it.server === server));
        for (const digest of onDisk(machine)) assert.ok(isFit(digest) && !isPurged(digest, machine.heard), "used");
        seen.restored += result.restored;
        seen.restoredFiles += result.targets.restored;
        seen.evicted += before.filter((digest) => !onDisk(machine).includes(digest)).length;
      }

      async function upload() {
        const before = new Set((await listEntries(server, name)).map((it) => JSON.stringify(it)));
        seen.refused += (await put(options)).skipped.filter(({ code }) =>
          /^from-|^unverified|^revoked/.test(code),
        ).length;
        const added = (await listEntries(server, name)).filter((it) => !before.has(JSON.stringify(it)));
        for (const { digest } of added) assert.ok(isFit(digest) && !isPurged(digest, purged), "shared");
        published.push(...added.map((entry) => ({ ...entry, server })));
      }

      function compile() {
        const before = onDisk(machine);
        build(machine.dir, { salt: randomUUID() });
        buildObject(machine.dir);
        const digest = (target) => digestOf(pathOf(machine.dir, target)).sha256;
        for (const [target, inputs] of Object.entries(INPUTS)) {
          if (!before.includes(digest(target))) compilations.set(digest(target), { machine, on: inputs.map(digest) });
        }
      }

      if (step.action === "get" || step.action === "offline") await restore(step.action === "offline");
      if (step.action === "build") await restore(false);
      if (step.action === "build" || step.action === "put") {
        compile();
        await upload();
      }
      if (step.action === "clean") rmSync(join(machine.dir, ".lake"), { recursive: true, force: true });
      if (step.action === "purge") {
        const before = await listEntries(server, name);
        await createMachine({ server }).json(scratchDir(), ["purge", "--package", name, "--module", step.module]);
        const left = new Set((await listEntries(server, name)).map((it) => JSON.stringify(it)));
        const gone = before.filter((it) => !left.has(JSON.stringify(it)));
        purged.push(...gone.map((entry) => ({ ...entry, server })));
        seen.purged += gone.length;
      }
    }
  }

  const numRuns = Number(process.env.TRUST_RUNS ?? 6);
  await fc.assert(fc.asyncProperty(fc.array(command, { minLength: 14, maxLength: 14 }), play), {
    seed: 21,
    numRuns,
    endOnFailure: true,
  });
  for (const [event, count] of Object.entries(seen)) assert.ok(count > 0, `No sequence got anything ${event}.`);
});
