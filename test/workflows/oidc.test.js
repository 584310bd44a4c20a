// Both CI set-ups with no stored secret, under the very rules that the docs give.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { after, describe, test } from "node:test";
import { fileURLToPath } from "node:url";
import { parse } from "yaml";
import { MAIN_PUSH, pullRequest } from "../access/issuer.js";
import { uniqueProject } from "../e2e/fixtures.js";
import { oneFileClient } from "../support/built-client.js";
import { createMachine, startProgram } from "../support/commands.js";
import { freePort } from "../support/free-port.js";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { build, copyProject, editModule, FAILING_LINE } from "../support/stand-in-lake/index.js";
import { startDocumentedServer, tokenService } from "./documented-rules.js";
import { createJob } from "./run-action.js";

const inCheckout = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
const modules = { "Demo.A": [], "Demo.B": ["Demo.A"] };

const { issuer, server, stop } = await startDocumentedServer();
after(stop);

const inTrustedScope = async (project) =>
  (await createMachine({ server }).json(copyProject(project), ["get"])).restored;

test("on GitHub, a pull request reads what main uploaded, and main never reads what it uploads", async (t) => {
  const project = uniqueProject({ modules });
  const runJob = async (dir, claims) => {
    const job = createJob(dir, { url: server.url, strict: "true" }, { env: await tokenService(t, issuer, claims) });
    const { outputs } = await job.main();
    build(dir);
    const { status, log, summary } = await job.post();
    assert.equal(status, 0, log);
    return [outputs.restored, summary.match(/(\d+) of \d+ modules uploaded/)[1]];
  };
  assert.deepEqual(await runJob(project, MAIN_PUSH), ["0", "2"]);

  const branch = copyProject(project);
  editModule(branch, "Demo.B", "def more := 2");
  assert.deepEqual(await runJob(branch, pullRequest(7)), ["1", "1"]);
  assert.equal(await inTrustedScope(branch), 1);
});

test("on GitHub, tags and other branches read what main uploaded, and write nothing", async (t) => {
  const project = uniqueProject({ modules });
  build(project);
  await createMachine({ server }).json(project, ["put"]);
  for (const [event_name, ref] of [
    ["push", "refs/tags/v1"],
    ["push", "refs/heads/topic"],
  ]) {
    const job = createJob(
      copyProject(project),
      { url: server.url, strict: "true" },
      { env: await tokenService(t, issuer, { ...MAIN_PUSH, event_name, ref }) },
    );
    assert.equal((await job.main()).outputs.restored, "2");
    const { status, log } = await job.post();
    assert.equal(status, 0, log);
    assert.match(log, /^::notice .*Nothing was uploaded/m);
    assert.doesNotMatch(log, /^error: /m);
  }
});

describe("on GitLab", () => {
  const { build: job } = parse(readFileSync(inCheckout("deploy/ci/gitlab.yml"), "utf8"));
  const [[variable, { aud }]] = Object.entries(job.id_tokens);
  // The stand-in takes the place of the Lean that elan would install.
  const script = [...job.before_script.filter((line) => !line.includes("elan-init")), ...job.script].join("\n");

  async function runJob(project, branch, variables) {
    const claims = {
      sub: branch,
      project_path: "acme/proofs",
      ref_path: `refs/heads/${branch}`,
      pipeline_source: "push",
    };
    const token = await issuer.sign({ ...claims, aud: aud.replace("$LAKE_CACHE_URL", server.url) });
    const { env } = createMachine({
      env: { HOME: scratchDir(), LAKE_CACHE_URL: server.url, [variable]: token, ...variables },
    });
    const options = { cwd: copyProject(project), env };
    const { status, stdout, stderr } = await startProgram(["bash", "-eo", "pipefail", "-c", script], options).done;
    return { status, log: stdout + stderr };
  }

  test("the job fails with its build, and main alone uploads what built to the trusted scope", async () => {
    const project = uniqueProject({ modules });
    editModule(project, "Demo.B", FAILING_LINE);
    for (const [branch, expected] of [
      ["topic", 0],
      ["main", 1],
    ]) {
      const { status, log } = await runJob(project, branch);
      assert.equal(status, 1, log);
      assert.match(log, /\b1 module uploaded/);
      assert.equal(await inTrustedScope(project), expected);
    }
  });

  test("the job builds without a server that is down", async () => {
    const variables = { LAKE_CACHE_URL: `http://127.0.0.1:${await freePort()}` };
    const { status, log } = await runJob(uniqueProject({ modules }), "main", variables);
    assert.equal(status, 0, log);
    assert.match(log, /Built Demo\.B/);
  });

  test("a job that signs needs the client's checksum", async () => {
    const project = uniqueProject({ modules });
    const signing = { LAKE_CACHE_SIGNING_KEY: (await createMachine().json(project, ["keygen"])).signingKey };
    const refused = await runJob(project, "main", signing);
    assert.equal(refused.status, 1);
    assert.match(refused.log, /set LAKE_CACHE_CLIENT_SHA256/);
    const LAKE_CACHE_CLIENT_SHA256 = oneFileClient.digest;
    assert.match((await runJob(project, "main", { ...signing, LAKE_CACHE_CLIENT_SHA256 })).log, /2 modules uploaded/);
  });

  test("so does a job whose lake-cache.toml has trusted keys", async () => {
    const project = uniqueProject({ modules });
    const { publicKey } = await createMachine().json(project, ["keygen"]);
    writeFiles(project, { "lake-cache.toml": `trusted-keys = ["${publicKey}"]\n` });
    const { status, log } = await runJob(project, "main");
    assert.equal(status, 1);
    assert.match(log, /set LAKE_CACHE_CLIENT_SHA256/);
  });
});
