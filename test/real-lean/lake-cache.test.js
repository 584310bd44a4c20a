// Lake's own `lake cache`, set up as docs/stock-clients.md says.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { before, describe, test } from "node:test";
import { serverPerFile, uniqueProject } from "../e2e/fixtures.js";
import { netrcFor } from "../stock/support/stock-server.js";
import { createMachine } from "../support/commands.js";
import { needsLean, realLean, runLake } from "../support/real-lake.js";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { commitAll, copyProject, moduleFiles } from "../support/stand-in-lake/index.js";

const REPO = "--repo=acme/proofs";
const MAPPINGS = ".lake/outputs.jsonl";
const MODULES = { "Demo.A": { isModule: true }, "Demo.B": ["Demo.A"] };
const server = await serverPerFile();

async function newUser(permission) {
  const here = scratchDir();
  const { toml } = await server.json(here, ["config", "lake"]);
  const { token, lakeKey } = await server.json(here, ["token", "create", "--permission", permission]);
  const files = netrcFor(token);
  const home = writeFiles(here, {
    ...files,
    ".curlrc": `${files[".curlrc"]}no-progress-meter\n`,
    ".lake/config.toml": toml,
  });
  const env = {
    HOME: home,
    ELAN_HOME: process.env.ELAN_HOME ?? join(homedir(), ".elan"),
    LAKE_CONFIG: join(home, ".lake/config.toml"),
    LAKE_CACHE_DIR: scratchDir(),
    LAKE_CACHE_KEY: lakeKey,
    // Nothing may fall back to the public Reservoir.
    RESERVOIR_API_URL: `${server.url}/no-reservoir`,
  };
  return createMachine({ lake: "real", env });
}

/** The mappings come from the traces: `lake build -o` needs a newer leantar than conda-forge's Lean 4.33.0 has. */
async function buildWithMappings(user, dir) {
  const { status, stderr } = await user.lake(dir, ["build"], { LAKE_ARTIFACT_CACHE: "true" });
  assert.equal(status, 0, stderr);
  const traces = Object.keys(MODULES).map((name) => JSON.parse(readFileSync(moduleFiles(dir, name).trace, "utf8")));
  const lines = ["2026-03-17", ...traces.map(({ depHash, outputs }) => [depHash, outputs])];
  writeFiles(dir, { [MAPPINGS]: lines.map((line) => `${JSON.stringify(line)}\n`).join("") });
}

describe("the real `lake cache`", needsLean(31), () => {
  let original;

  before(async () => {
    original = uniqueProject({ lean: realLean, modules: MODULES });
    commitAll(original);
    const writer = await newUser("write");
    await buildWithMappings(writer, original);
    await runLake(writer, original, "cache", "put", MAPPINGS, REPO);
  });

  for (const service of ["lake-cache", "lake-cache-reservoir"]) {
    test(`downloads an upload through the service ${service}, and put does not pass it on`, async () => {
      const [reader, copy] = [await newUser("read"), copyProject(original)];
      await runLake(reader, copy, "cache", "get", `--service=${service}`, REPO);
      await runLake(reader, copy, "build", "--no-build");
      const { uploaded, present, skipped } = await createMachine({ server, lake: "none" }).json(copy, ["put"]);
      assert.deepEqual([uploaded + present, skipped.length], [0, 2]);
    });
  }

  test("fails to upload with a key that may only read", async () => {
    const reader = await newUser("read");
    await buildWithMappings(reader, original);
    const { status, stderr } = await reader.lake(original, ["cache", "put", MAPPINGS, REPO]);
    assert.notEqual(status, 0);
    assert.match(stderr, /403/);
  });
});
