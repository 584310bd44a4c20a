import assert from "node:assert/strict";
import { appendFileSync, cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { after, describe, test } from "node:test";
import { parse } from "yaml";
import { generateKeys } from "#client/settings/signing.js";
import { MAIN_PUSH, mergeQueue, pullRequest } from "../access/issuer.js";
import { startProxy } from "../client/support/proxy.js";
import { uniqueProject } from "../e2e/fixtures.js";
import { createMachine } from "../support/commands.js";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { build, commitAll, copyProject, editModule, git } from "../support/stand-in-lake/index.js";
import { startDocumentedServer, tokenService } from "./documented-rules.js";
import { createJob } from "./run-action.js";

const { issuer, server, stop } = await startDocumentedServer(
  (rules) => rules + rules.replaceAll("acme/proofs", "acme/other"),
);
after(stop);
const admin = (env) => createMachine({ server, env });
const inTrusted = async (project, env) => (await admin(env).json(copyProject(project), ["get"])).hits;

function committedProject() {
  const dir = writeFiles(uniqueProject(), { ".gitignore": ".lake\nlake-manifest.json\n" });
  return { dir, sha: commitAll(dir) };
}

function cloneOf(origin) {
  const dir = scratchDir();
  git(dir, "clone", "--quiet", origin, ".");
  return dir;
}

async function asJob(t, claims, origin, args, env) {
  const machine = createMachine({
    server: { url: server.url },
    env: { ...(await tokenService(t, issuer, claims)), ...env },
  });
  const { status, stdout, stderr } = await machine.run(cloneOf(origin), args);
  assert.equal(status, 0, stderr);
  return stdout;
}

describe("main adopts by itself", { concurrency: true }, () => {
  const other = { repository: "acme/other" };
  for (const [title, claimsFor, change, promoted] of [
    [
      "the queue's scope at its tree, under another commit",
      mergeQueue,
      (dir) => git(dir, "commit", "--amend", "-m", "Squash"),
      4,
    ],
    ["nothing at another tree", mergeQueue, (dir) => commitAll(writeFiles(dir, { "README.md": "" })), 0],
    ["nothing of another repository", (it) => ({ ...mergeQueue(it), ...other }), () => {}, 0],
    ["nothing of a scope without adopt", ({ sha }) => ({ ...pullRequest(3), sha }), () => {}, 0],
  ]) {
    test(title, async (t) => {
      const { dir, sha } = committedProject();
      assert.match(await asJob(t, claimsFor({ sha }), dir, ["build"]), /4 modules uploaded to the scope/);
      change(dir);
      await asJob(t, MAIN_PUSH, dir, ["exec", "--", process.execPath, "--version"]);
      assert.equal(await inTrusted(dir), promoted);
    });
  }

  test("nothing unsigned if it signs, unless it trusts the queue's key", async (t) => {
    const [main, queue, { dir, sha }] = [generateKeys(), generateKeys(), committedProject()];
    await asJob(t, mergeQueue({ sha }), dir, ["build"], { LAKE_CACHE_SIGNING_KEY: queue.signingKey });
    for (const [trusted, promoted] of [
      [undefined, 0],
      [`${main.publicKey} ${queue.publicKey}`, 4],
    ]) {
      const env = { LAKE_CACHE_SIGNING_KEY: main.signingKey, LAKE_CACHE_TRUSTED_KEYS: trusted };
      await asJob(t, MAIN_PUSH, dir, ["exec", "--", process.execPath, "--version"], env);
      assert.equal(await inTrusted(dir, { LAKE_CACHE_TRUSTED_KEYS: main.publicKey }), promoted);
    }
  });
});

test("promote signs what fits, sends no archive, refuses what was purged, and keeps the uploader", async (t) => {
  const [dir, keys] = [uniqueProject(), generateKeys()];
  const { id, token } = await admin().json(dir, ["token", "create", "--permission", "write", "--scope", "pr-9"]);
  await createMachine({ server: { url: server.url, token } }).run(dir, ["build"]);
  await admin().json(dir, ["purge", "--scope", "pr-9", "--module", "Demo.Alone"]);

  // It has its own builds of the same sources, and another Demo.C.
  const [maintainer, checkout] = [admin({ LAKE_CACHE_SIGNING_KEY: keys.signingKey }), copyProject(dir)];
  editModule(checkout, "Demo.C");
  build(checkout);
  const proxy = await startProxy(t, server, (call, forward) => {
    assert.ok(!call.path.endsWith("/archives/upload"));
    return forward();
  });
  maintainer.env.LAKE_CACHE_URL = proxy.url;
  assert.match(
    (await maintainer.run(copyProject(dir), ["promote", "pr-99"])).stderr,
    /error: The scope pr-99 has no build/,
  );
  assert.equal((await maintainer.json(checkout, ["promote", "pr-9"])).uploaded, 2);
  assert.doesNotMatch((await maintainer.run(checkout, ["get"])).stderr, /Removed the build of Demo\.[AB]/);
  assert.equal(await inTrusted(dir, { LAKE_CACHE_TRUSTED_KEYS: keys.publicKey }), 2);

  await admin().json(dir, ["purge", "--uploader", id]);
  assert.equal(await inTrusted(dir), 0);
});

test("a scope that is read as well serves a stacked scope, and never the trusted one", async () => {
  const base = uniqueProject();
  await admin().run(base, ["build", "--scope", "base"]);
  const stacked = copyProject(base);
  editModule(stacked, "Demo.C");
  assert.match(
    (await admin().run(stacked, ["build", "--scope", "top", "--scope", "base"])).stdout,
    /1 module uploaded to the scope top, 3 already/,
  );
  const commented = copyProject(base);
  appendFileSync(join(commented, "Demo/A.lean"), "-- A comment.\n");
  await admin().run(commented, ["build", "--scope", "relisting", "--scope", "base"]);
  assert.deepEqual((await admin().json(copyProject(commented), ["get", "--scope", "relisting"])).modules.restored, [
    "Demo.A",
  ]);
  await admin().run(copyProject(stacked), ["build", "--scope", "trusted", "--scope", "base"]);
  assert.equal(await inTrusted(stacked), 0);
});

test("with trusted keys, a pull request reads its own uploads by a key that only such jobs trust", async () => {
  const [main, pulls, dir] = [generateKeys(), generateKeys(), uniqueProject()];
  const env = {
    LAKE_CACHE_SCOPE: "pr-5",
    LAKE_CACHE_SIGNING_KEY: pulls.signingKey,
    LAKE_CACHE_TRUSTED_KEYS: `${main.publicKey} ${pulls.publicKey}`,
  };
  await admin(env).run(dir, ["build"]);
  assert.equal(await inTrusted(dir, env), 4);
  assert.equal(await inTrusted(dir, { LAKE_CACHE_SCOPE: "pr-5", LAKE_CACHE_TRUSTED_KEYS: main.publicKey }), 0);
});

test("a fork's second push compiles nothing, from the folder that the workflow saves", async () => {
  const { steps } = parse(readFileSync(new URL("../../deploy/ci/github.yml", import.meta.url), "utf8")).jobs.build;
  const saving = steps.find(({ uses }) => uses?.startsWith("actions/cache@"));
  assert.equal(saving.if, "github.event.pull_request.head.repo.fork");
  const [project, compiled] = [uniqueProject(), []];
  let saved;
  for (const dir of [project, copyProject(project)]) {
    const HOME = scratchDir();
    const folder = saving.with.path.replace("~", HOME);
    if (saved) cpSync(saved, folder, { recursive: true, preserveTimestamps: true });
    const job = createJob(
      dir,
      { url: server.url },
      { env: { HOME, LAKE_CACHE_HOME: process.platform === "win32" ? folder : undefined } },
    );
    await job.main();
    compiled.push(build(dir).built.length);
    assert.equal((await job.post()).status, 0);
    saved = folder;
  }
  assert.deepEqual(compiled, [4, 0]);
});
