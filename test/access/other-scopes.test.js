// Finding, reading and promoting the builds of scopes other than one's own.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { sha256 } from "#protocol/digest.js";
import { collectGarbage } from "#server/maintenance/collect-garbage.js";
import { verifyCache } from "#server/maintenance/verify-cache.js";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { createSigner, sampleModule, startTestServer } from "../support/test-server.js";
import { githubRules, MAIN_PUSH, mergeQueue, pullRequest, queueRule, sampleCommit, startIssuer } from "./issuer.js";
import { createToken } from "./tokens.js";

const DAY_MS = 24 * 60 * 60 * 1000;
const issuer = await startIssuer();
after(issuer.stop);

const [a, b, c] = [..."ABC"].map((name) => sampleModule(name));
const COMMIT = sampleCommit("queued");
const OTHER_REPOSITORY = { repository: "acme/other" };
const RULES = (githubRules(issuer.url, "default") + queueRule(issuer.url, "default")).replaceAll("/proofs", "/*");

async function setUp(t, { rules = RULES, dataDir } = {}) {
  const config = join(writeFiles(scratchDir(), { rules }), "rules");
  const server = await startTestServer(t, { args: ["--oidc-config", config], dataDir });

  async function caller(how) {
    const client = server.client(how);
    const access = (await client.request("get", "/access").expect(200)).body;
    const find = async (query) => (await client.request("get", "/scopes/find").query(query).expect(200)).body.scopes;
    const askToPromote = (from, modules, tree) =>
      client.request("post", "/promote").send({ from, tree, entries: modules.map(({ entry }) => entry) });
    return {
      ...client,
      ...access,
      find,
      askToPromote,
      promote: async (...request) => (await askToPromote(...request).expect(200)).body.results,
      showCommit: ({ object }) => client.request("put", "/scopes/commit").send({ object }),
      reading: (read, path, body) => client.request("post", path).query({ read }).send(body),
    };
  }
  const job = async (claims) => caller({ token: await issuer.sign(claims) });

  async function runQueue(modules, commit = COMMIT, claims = {}) {
    const queue = await job({ ...mergeQueue(commit), ...claims });
    await queue.showCommit(commit).expect(204);
    await queue.put(modules);
    return queue;
  }
  return { server, caller, job, runQueue, main: await job(MAIN_PUSH), admin: await caller() };
}

const namesOf = (scopes) => scopes.map(({ name }) => name);

async function assertNotAdoptable(adopter, scope, tree = COMMIT.tree) {
  assert.deepEqual(await adopter.find({ tree }), []);
  await adopter.askToPromote(scope, [a], tree).expect(403);
  assert.deepEqual(await adopter.stored([a]), []);
}

test("main adopts the queue's builds, which outlive their scope and keep their first uploader", async (t) => {
  const { server, runQueue, main, admin } = await setUp(t);
  const queue = await runQueue([a, b]);
  assert.deepEqual([queue.adoptable, queue.repository, main.adoptable], [true, "acme/proofs", undefined]);
  assert.deepEqual(await main.find({ tree: COMMIT.tree }), [
    { name: queue.scope, repository: "acme/proofs", label: `acme/proofs ${COMMIT.sha}` },
  ]);

  const signed = sampleModule("A", { signer: createSigner() });
  const otherBytes = sampleModule("B", { variant: "other" });
  const results = await main.promote(queue.scope, [c, signed, otherBytes], COMMIT.tree);
  assert.deepEqual(results, ["archive-missing", "stored", "archive-missing"]);
  assert.deepEqual(await main.promote(queue.scope, [signed], COMMIT.tree), ["present"]);
  const [{ scope, uploader, promotedBy, signature }] = await admin.lookup([a.key]);
  assert.deepEqual(
    { scope, uploader, promotedBy, signature },
    { scope: "trusted", uploader: queue.subject, promotedBy: main.subject, signature: signed.entry.signature },
  );
  assert.deepEqual(await queue.stored([a, b]), ["A", "B", "A"]);
  assert.equal(await server.metric("lake_cache_promoted_entries_total"), 1);
  assert.equal(await server.metric("lake_cache_stored_objects", { trust: "untrusted" }), 1);

  await collectGarbage(server.core, "default", { now: Date.now() + 8 * DAY_MS });
  assert.deepEqual(await queue.stored([a, b]), ["A"]);
  assert.deepEqual((await admin.download([a.digest])).get(a.digest), a.archive);
  assert.deepEqual((await verifyCache(server.core, "default", {})).faults, []);
  await collectGarbage(server.core, "default", { now: Date.now() + 8 * DAY_MS });
  assert.deepEqual(await main.find({ tree: COMMIT.tree }), [], "an empty scope's origin is forgotten");
});

test("a promoted entry needs a source with its archive and files, under its key or own key", async (t) => {
  const { runQueue, main } = await setUp(t);
  const build = (key, fields) => sampleModule("A", { key: sha256(key), fields: { ownKey: "1".repeat(32), ...fields } });
  const { scope } = await runQueue([build("source")]);
  const offered = [
    build("another key"),
    build("another target", { ownKey: "2".repeat(32) }),
    build("source", { files: b.files }),
  ];
  assert.deepEqual(await main.promote(scope, offered), ["stored", "archive-missing", "archive-missing"]);
});

test("an archive that the blob store has lost is not promoted", async (t) => {
  const { server, runQueue, main } = await setUp(t);
  const { scope } = await runQueue([a]);
  rmSync(join(server.dataDir, "blobs/v1/objects/default"), { recursive: true });
  assert.deepEqual(await main.promote(scope, [a]), ["archive-missing"]);
});

test("nothing is adopted for another tree, another repository, or a token of ours", async (t) => {
  const { job, runQueue, main, admin } = await setUp(t);
  const { scope } = await runQueue([a]);
  await assertNotAdoptable(main, scope, "8".repeat(40));
  await assertNotAdoptable(await job({ ...MAIN_PUSH, ...OTHER_REPOSITORY }), scope);
  await assertNotAdoptable(await job({ ...MAIN_PUSH, repository_id: "a new owner of the name" }), scope);
  await assertNotAdoptable(admin, scope);
  assert.deepEqual(await admin.promote(scope, [a]), ["stored"], "an admin may still promote by name");
});

test("a scope without adopt is never adoptable", async (t) => {
  const { job, main } = await setUp(t);
  const pull = await job({ ...pullRequest(7), sha: COMMIT.sha });
  await pull.showCommit(COMMIT).expect(403, /adopt = true/);
  await pull.put([a]);
  await assertNotAdoptable(main, pull.scope);
  await pull.askToPromote(pull.scope, [a]).expect(403, /trusted scope/);
});

test("any other writer, before or after, ends adoption for good", async (t) => {
  const { caller, job, runQueue, main, admin } = await setUp(t);
  const intrusions = {
    before: (intruder) => intruder.put([b]),
    "an entry": (intruder) => intruder.publish([sampleModule("A", { key: b.key }).entry]),
    "an archive": (intruder) => intruder.upload([b.archive]),
  };
  for (const [how, intrude] of Object.entries(intrusions)) {
    const commit = sampleCommit(how);
    const { scope } = await job(mergeQueue(commit));
    if (how !== "before") await runQueue([a], commit);
    await intrude(await caller({ scope }));
    await admin.post("/purge", { uploader: "admin", revoke: false });
    await runQueue([a, c], commit);
    await assertNotAdoptable(main, scope);
  }
});

test("the tree is believed only from the commit that the token names, as git hashes it", async (t) => {
  const { job, main } = await setUp(t);
  const forger = await job(mergeQueue(sampleCommit("evil", "8".repeat(40))));
  await forger.showCommit(COMMIT).expect(400, /commit_mismatch/);
  await forger.put([a]);
  await assertNotAdoptable(main, forger.scope);

  for (const format of ["sha1", "sha256"]) {
    const cwd = scratchDir();
    const settings = ["user.name=É", "user.email=a@example.org", "commit.gpgSign=false"].flatMap((it) => ["-c", it]);
    const git = (...words) => execFileSync("git", [...settings, ...words], { cwd });
    git("init", "--quiet", `--object-format=${format}`);
    git("commit", "--allow-empty", "--message", "∀");
    const [sha, tree] = String(git("rev-parse", "HEAD", "HEAD^{tree}")).split("\n");
    const queue = await job(mergeQueue({ sha }));
    await queue.showCommit({ object: git("cat-file", "commit", "HEAD").toString("base64") }).expect(204);
    assert.deepEqual(namesOf(await main.find({ tree })), [queue.scope]);
  }
});

test("origins outlast a restart and the index, but not their rule", async (t) => {
  const first = await setUp(t);
  const { dataDir } = first.server;
  const clean = await first.runQueue([a]);
  const mixed = await first.runQueue([a], sampleCommit("mixed"));
  await first.server.client({ scope: mixed.scope }).put([b]);
  await first.server.stop();
  rmSync(join(dataDir, "index-v1"), { recursive: true });

  const second = await setUp(t, { dataDir });
  assert.deepEqual(namesOf(await second.main.find({ tree: COMMIT.tree })), [clean.scope]);
  await second.server.stop();
  const third = await setUp(t, { dataDir, rules: RULES.replace("adopt = true", "") });
  await assertNotAdoptable(third.main, clean.scope);
});

test("a deleted cache leaves no origin to a new one of its name", async (t) => {
  const { server } = await setUp(t, { rules: RULES.replaceAll('"default"', '["default", "team"]') });
  const admin = server.client({ cache: "team" });
  const find = async () => (await admin.request("get", "/scopes/find?pr=7").expect(200)).body.scopes.length;
  await admin.request("put").send({}).expect(200);
  await server.client({ cache: "team", token: await issuer.sign(pullRequest(7)) }).put([a]);
  assert.equal(await find(), 1);
  await admin.request("delete").expect(200);
  await admin.request("put").send({}).expect(200);
  assert.equal(await find(), 0);
});

test("what was purged from either scope is not promoted, unless the source compiled it again", async (t) => {
  const { runQueue, main, admin } = await setUp(t);
  const builtNow = (name) => sampleModule(name, { fields: { builtAt: Date.now() } });
  await main.put([b]);
  const queue = await runQueue([builtNow("A"), builtNow("B")]);
  await admin.post("/purge", { module: "A", scope: queue.scope });
  await admin.post("/purge", { module: "B", scope: "trusted" });
  await sleep(5);
  assert.deepEqual(await main.promote(queue.scope, [builtNow("A"), builtNow("B")]), ["revoked", "revoked"]);

  const rebuilt = [builtNow("A"), builtNow("B")];
  await queue.put(rebuilt);
  assert.deepEqual(await main.promote(queue.scope, rebuilt), ["stored", "stored"]);
});

test("a purge reaches a promoted entry by either uploader and either time, but not by its source's scope", async (t) => {
  const { runQueue, main, admin } = await setUp(t);
  const queue = await runQueue([a]);
  const between = Date.now();
  await sleep(5);
  await main.promote(queue.scope, [a]);
  const reached = async (conditions) => (await admin.post("/purge", { ...conditions, dryRun: true })).entries;
  const conditions = [
    { uploader: queue.subject },
    { uploader: main.subject },
    { until: between },
    { since: between + 1 },
  ];
  for (const each of conditions) assert.equal(await reached({ ...each, scope: "trusted" }), 1, JSON.stringify(each));
  assert.equal(await reached({ uploader: "admin" }), 0);
  await admin.post("/purge", { scope: queue.scope });
  assert.deepEqual((await admin.download([a.digest])).get(a.digest), a.archive);
  assert.deepEqual(await admin.stored([a]), ["A"]);
});

test("a pull request is found by its claims, and never by a scope's name", async (t) => {
  const { caller, job, admin } = await setUp(t);
  const [ours, theirs] = [await job(pullRequest(412)), await job({ ...pullRequest(412), ...OTHER_REPOSITORY })];
  await ours.put([a]);
  await (await job({ ...pullRequest(412), sha: COMMIT.sha })).put([b]);
  await theirs.put([a]);
  await (await caller({ scope: "pr-412" })).put([a]);
  assert.deepEqual(await admin.find({ pr: 412 }), [
    { name: theirs.scope, repository: "acme/other", pullRequest: 412, label: "acme/other#412" },
    { name: ours.scope, repository: "acme/proofs", pullRequest: 412, label: "acme/proofs#412" },
  ]);
  assert.deepEqual(await admin.find({ pr: 41 }), []);
  assert.deepEqual(namesOf(await (await job(pullRequest(1))).find({ pr: 412 })), [ours.scope]);
  for (const query of ["", "pr=0", "pr=x", "tree=abc", `pr=1&tree=${COMMIT.tree}`]) {
    await admin.request("get", `/scopes/find?${query}`).expect(400);
  }
});

test("a scope that several pull requests write is found for none", async (t) => {
  const { job, admin } = await setUp(t, { rules: RULES.replace("pr-{ref}", "pulls") });
  await (await job(pullRequest(1))).put([a]);
  await (await job(pullRequest(2))).put([b]);
  assert.deepEqual([await admin.find({ pr: 1 }), await admin.find({ pr: 2 })], [[], []]);
});

test("a stacked pull request reads its base's scope between its own and the trusted one", async (t) => {
  const { job, main, admin } = await setUp(t);
  const [base, stacked] = [await job(pullRequest(1)), await job(pullRequest(2))];
  const ownKey = "1".repeat(32);
  const build = (variant) => sampleModule("A", { variant, fields: { ownKey } });
  await main.put([build("main")]);
  await base.put([build("base"), b, c]);
  await stacked.put([build("stacked")]);
  const scopesOf = async (path, body) =>
    (await stacked.reading([base.scope], path, body).expect(200)).body.entries.map(({ scope }) => scope);
  const inOrder = [stacked.scope, base.scope, "trusted"];
  const wanted = { package: "sample", module: "A" };
  assert.deepEqual(await scopesOf("/lookup", { keys: [a.key] }), inOrder);
  assert.deepEqual(await scopesOf("/nearest", { modules: [wanted] }), inOrder);
  const byOwnKey = { modules: [{ ...wanted, ownKeys: [ownKey], imports: [] }], toolchain: "leanprover/lean4:v4.24.0" };
  assert.deepEqual(await scopesOf("/lookup-own", byOwnKey), inOrder.slice(0, 2));

  const download = await stacked
    .reading([base.scope], "/archives/download", { digests: [b.digest] })
    .responseType("blob");
  assert.ok(download.body.includes(b.archive));
  assert.equal((await stacked.download([b.digest])).get(b.digest), undefined, "the next request reads only its own");
  const published = await stacked.reading([base.scope], "/entries", { entries: [b.entry] });
  assert.deepEqual(published.body.results, ["archive-missing"]);

  await admin.post("/purge", { module: "C" });
  const { body } = await stacked.request("get", `/access?read=${base.scope}`).expect(200);
  assert.deepEqual(Object.keys(body.revocations), [base.scope]);
});

test("who may read another scope, and be told what it has", async (t) => {
  const { server, caller, job, main, admin } = await setUp(t);
  const base = await job(pullRequest(1));
  await base.put([a]);
  await admin.request("put").send({ public: true }).expect(200);
  const withToken = async (grant) => caller(await createToken(server.url, { permission: "write", ...grant }));
  const callers = [
    [main],
    [await job(pullRequest(2))],
    [await withToken({})],
    [await caller({ token: "" })],
    [await job({ ...pullRequest(2), ...OTHER_REPOSITORY }), /jobs of acme\/other alone/],
    [await job(mergeQueue(COMMIT)), /adopt = true/],
    [await withToken({ scope: "forks" }), /reads only forks and trusted/],
    [await withToken({ scope: "trusted" }), /reads only trusted,/],
  ];
  for (const [reader, refusal] of callers) {
    const reply = await reader.reading([base.scope], "/lookup", { keys: [a.key] }).expect(refusal ? 403 : 200);
    assert.match(reply.text, refusal ?? /"uploader"/);
    const visible = refusal ? [] : [base.scope];
    assert.deepEqual(namesOf((await reader.post("/scopes/having", { keys: [a.key] })).scopes), visible);
    assert.deepEqual(namesOf(await reader.find({ pr: 1 })), visible);
    if (refusal) await reader.askToPromote(base.scope, [a]).expect(403);
  }
  await admin.reading([..."abcdefghi"], "/lookup", { keys: [] }).expect(400, /8 other scopes/);
  await admin.reading(["_upstream"], "/lookup", { keys: [] }).expect(400);
});

test("the scopes that have what missed are named, the fullest first, at no count", async (t) => {
  const { server, admin } = await setUp(t);
  const held = { one: [a], three: [a, b, c], two: [b, c], late: [c], trusted: [a, b, c] };
  for (const [scope, modules] of Object.entries(held)) await server.client({ scope }).put(modules);
  const having = async (read) =>
    namesOf((await admin.reading(read, "/scopes/having", { keys: [a.key, b.key, c.key] })).body.scopes);
  assert.deepEqual(await having([]), ["three", "two", "one"]);
  assert.deepEqual(await having(["three"]), ["two", "one", "late"]);
  await admin.post("/purge", { scope: "two" });
  assert.deepEqual(await having([]), ["three", "one", "late"]);
  assert.equal(await server.metric("lake_cache_lookups_total"), 0);
});
