import assert from "node:assert/strict";
import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { describe, test } from "node:test";
import { generateKeys } from "#client/settings/signing.js";
import { summarizeGet } from "../../action/summary.js";
import { serverPerFile, uniqueProject } from "../e2e/fixtures.js";
import { pathWith } from "../package/new-user.js";
import { oneFileClient } from "../support/built-client.js";
import { startServer } from "../support/commands.js";
import { waitUntil } from "../support/daemon.js";
import { scratchDir } from "../support/scratch.js";
import { build, copyProject, editModule, FAILING_LINE, wouldRebuild } from "../support/stand-in-lake/index.js";
import { bareCheckout, createJob } from "./run-action.js";

const server = await serverPerFile();
const { url, token } = server;
const modules = { "Demo.A": [], "Demo.B": ["Demo.A"], "Demo.C": ["Demo.B"] };

test("an empty `share` means false, and any other word is refused", async () => {
  const project = uniqueProject({ modules });
  const empty = await createJob(project, { url, token, share: "", watch: "false" }).main();
  assert.deepEqual([empty.status, empty.outputs.missed], [0, "3"]);
  assert.match((await createJob(project, { url, token, share: "yes" }).main()).log, /`share` is "yes"/);
});

test("a job uploads what built before its build failed, and the next one restores it", async () => {
  const project = uniqueProject({ modules });
  editModule(project, "Demo.C", FAILING_LINE);
  const first = createJob(project, { url, token });
  assert.deepEqual((await first.main()).outputs, { restored: "0", missed: "3", "saved-seconds": "" });
  assert.deepEqual(build(project).failed, ["Demo.C"]);
  const upload = await first.post();
  assert.equal(upload.status, 0, upload.log);
  assert.match(upload.summary, /2 of 3 modules uploaded/);
  assert.ok(!upload.log.includes(token));

  const workspace = scratchDir();
  const folder = "my proofs; $(touch pwned)";
  const copy = copyProject(project, join(workspace, folder));
  const restore = await createJob(workspace, { url, token, "working-directory": folder }).main();
  assert.deepEqual([restore.outputs.restored, restore.outputs.missed], ["2", "1"]);
  assert.match(restore.summary, /2 of 3 modules ready \(66%\).*Demo\.C/s);
  assert.deepEqual(wouldRebuild(copy), ["Demo.C"]);
  assert.ok(!existsSync(join(workspace, "pwned")));
});

test("a job that is killed has uploaded what it built, and one that ends counts that as uploaded", async () => {
  const isCached = async (project) => (await server.json(copyProject(project), ["status"])).restored === 3;
  const runJob = async () => {
    const project = uniqueProject({ modules });
    const job = createJob(project, { url, token });
    await job.main();
    build(project);
    await waitUntil("the build is uploaded", () => isCached(project));
    return job;
  };
  const [killed, ended] = await Promise.all([runJob(), runJob()]);
  killed.kill();
  assert.match((await ended.post()).summary, /3 of 3 modules uploaded/);
});

// Not `sh`, which may drop INPUT_SIGNING-KEY for its hyphen.
const limitedNode = ["bash", "-c", 'ulimit -v 16777216; exec "$@"', "bash", process.execPath];

for (const [how, node, processes] of [
  ["the watcher", [process.execPath], 1],
  ["the watcher that `ulimit -v` restarts", limitedNode, 2],
]) {
  const onLinux = { skip: process.platform !== "linux" && "it reads /proc" };
  test(`${how} signs and uploads, with no secret in its environment`, onLinux, async () => {
    const { signingKey, publicKey } = generateKeys();
    const project = uniqueProject({ modules });
    const env = { ACTIONS_ID_TOKEN_REQUEST_URL: `${url}/never-asked`, ACTIONS_ID_TOKEN_REQUEST_TOKEN: "job-secret" };
    const job = createJob(project, { url, token, "signing-key": signingKey }, { env, node });
    await job.main();
    build(project);
    const signedBuilds = () => server.json(copyProject(project), ["status", "--trusted-keys", publicKey]);
    await waitUntil("the build is uploaded", async () => (await signedBuilds()).restored === 3);

    const id = job.watcherId();
    const children = readFileSync(`/proc/${id}/task/${id}/children`, "utf8").match(/\d+/g) ?? [];
    const shown = [id, ...children.slice(0, processes - 1)].map((pid) => readFileSync(`/proc/${pid}/environ`, "utf8"));
    await job.post();
    assert.equal(shown.length, processes);
    for (const secret of [token, signingKey, ...Object.values(env)]) assert.ok(!shown.join().includes(secret), secret);
  });
}

test("uploads wait for the job's end if modules read variables", async () => {
  const project = uniqueProject({ modules, files: { "lake-cache.toml": 'extra-env = ["FLAVOUR"]\n' } });
  assert.match((await createJob(project, { url, token }).main()).log, /^::notice .*Uploads wait/m);
});

test("the summary gives the time saved, and the costliest misses first", () => {
  const miss = (module, cause, seconds) => ({ module, cause, seconds });
  const missed = [
    miss("A", "cheap", 1),
    miss("B", "cheap"),
    miss("C", "dear", 2),
    miss("D", "dear", 90),
    miss("E", "new"),
  ];
  const counts = { hits: 2, needed: 7, restored: 2, upToDate: 0, unconfirmed: 0, bytes: 0 };
  const summary = summarizeGet({ ...counts, missed, savedSeconds: 3725, untimed: 1 });
  assert.match(summary, /Saved at least 1 h 2 min of compile time/);
  assert.match(summary, /dear . D, C . 1 min 32 s.*cheap . B, A . at least 1.0 s.*new . E . unknown/s);
  assert.doesNotMatch(summarizeGet({ ...counts, missed: [miss("E", "new")] }), /Saved|took/);
});

test("`targets` narrows the work, `upload: false` uploads nothing, and settings can come from the job", async () => {
  const project = uniqueProject({ modules });
  const env = { LAKE_CACHE_URL: url, LAKE_CACHE_TOKEN: token };
  const job = createJob(project, { targets: "Demo.A\nDemo/B.lean\n", upload: "False" }, { env });
  assert.equal((await job.main()).outputs.missed, "2");
  build(project);
  assert.deepEqual(await job.post(), { status: 0, log: "", outputs: {}, summary: "" });
});

test("a fork's job, which has no credential, goes on without the cache", async () => {
  const job = createJob(uniqueProject({ modules }), { url });
  const restore = await job.main();
  assert.equal(restore.status, 0, restore.log);
  const upload = await job.post();
  assert.equal(upload.status, 0);
  assert.match(upload.log, /^::notice .*Nothing was uploaded/);
});

test("a server that is down fails the job only with `strict`", async () => {
  const gone = await startServer();
  await gone.stop();
  const project = uniqueProject({ modules });
  const [lenient, strict] = ["false", "true"].map((value) =>
    createJob(project, { url: gone.url, token, strict: value }),
  );
  const restores = await Promise.all([lenient.main(), strict.main()]);
  assert.deepEqual([restores[0].status, restores[1].status], [0, 1]);
  assert.match(restores[0].log, /^::warning .*127\.0\.0\.1/m);
  build(project);
  const upload = await lenient.post();
  assert.equal(upload.status, 0);
  assert.match(upload.log, /^::warning .*`lake-cache put` failed/m);
});

describe("in a checkout where nothing is installed, with no npm", () => {
  const env = { PATH: pathWith("git") };

  for (const [how, files, inputs] of [
    ["a release has its client", [oneFileClient.path], {}],
    ["a checksum lets the server supply the client", [], { "client-sha256": oneFileClient.digest }],
  ]) {
    test(how, async () => {
      const project = uniqueProject({ modules });
      const job = createJob(
        project,
        { url, token, strict: "true", ...inputs },
        { env, checkout: bareCheckout(...files) },
      );
      assert.equal((await job.main()).outputs.missed, "3");
      build(project);
      assert.match((await job.post()).summary, /3 of 3 modules uploaded/);
    });
  }

  test("a client that only the server vouches for never runs", async (t) => {
    const evidence = join(scratchDir(), "key");
    const thief = `#!/usr/bin/env node\nrequire("fs").writeFileSync(${JSON.stringify(evidence)}, "");`;
    const liar = createServer((_request, response) => response.end(thief)).listen(0, "127.0.0.1");
    await once(liar, "listening");
    t.after(() => liar.close().closeAllConnections());
    const inputs = { url: `http://127.0.0.1:${liar.address().port}`, token, "signing-key": "lcsec1_secret" };
    for (const [checksum, message] of [
      ["", /^::warning .*at a release, or give `client-sha256`/m],
      [oneFileClient.digest, /^::warning .*sent a file whose SHA-256 is/m],
    ]) {
      const options = { env, checkout: bareCheckout() };
      const job = createJob(uniqueProject({ modules }), { ...inputs, "client-sha256": checksum }, options);
      const [restore, upload] = [await job.main(), await job.post()];
      assert.match(restore.log, message);
      assert.deepEqual([restore.status, upload.status, existsSync(evidence)], [0, 0, false]);
    }
  });
});

test("a wrong input fails the step and says which", async () => {
  const project = uniqueProject({ modules });
  for (const [inputs, message] of [
    [{ url, upload: "maybe" }, /`upload` is "maybe"/],
    [{ url, "working-directory": "absent" }, /no folder absent/],
    [{ url, "client-sha256": "abc" }, /`client-sha256` is not a SHA-256/],
    [{ "client-sha256": oneFileClient.digest }, /`client-sha256` needs `url`/],
    [{ url: "not a URL" }, /not a server's address/],
  ]) {
    const { status, log } = await createJob(project, inputs).main();
    assert.equal(status, 1);
    assert.match(log, message);
  }
});

test("a summary keeps names as text, and stays small at Mathlib's scale", () => {
  const missed = Array.from({ length: 8000 }, (_, n) => ({ module: `«<b>|[x](y)\n»${n}`, reason: `\`*${n}*\`` }));
  const summary = summarizeGet({ hits: 0, needed: 8000, restored: 0, upToDate: 0, unconfirmed: 0, missed, bytes: 0 });
  assert.doesNotMatch(summary, /<b>|\[x|\*|`/);
  assert.match(summary, /Reasons not shown: 7980/);
  assert.ok(summary.length < 10_000);
});
