// What the programs that the client starts can see of its secrets.
import assert from "node:assert/strict";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { test } from "node:test";
import { findHost } from "#client/lake/host.js";
import { generateKeys } from "#client/settings/signing.js";
import { createMachine } from "../support/commands.js";
import { findProgram } from "../support/needs.js";
import { scratchDir } from "../support/scratch.js";
import { commitAll, copyProject, editModule, writeProject } from "../support/stand-in-lake/index.js";
import { standInPrograms } from "../support/stand-in-lake/programs.js";
import { sharedServer } from "./support/fixtures.js";

const server = sharedServer();
const withShell = { skip: process.platform === "win32" && "the recording programs are shell scripts" };
const { signingKey } = generateKeys();

const secrets = () => ({
  LAKE_CACHE_TOKEN: server.token,
  LAKE_CACHE_SIGNING_KEY: signingKey,
  LAKE_CACHE_SERVER_ADMIN_TOKEN: server.token,
  INPUT_TOKEN: server.token,
  "INPUT_SIGNING-KEY": signingKey,
  ACTIONS_ID_TOKEN_REQUEST_URL: `${server.url}/never-asked`,
  ACTIONS_ID_TOKEN_REQUEST_TOKEN: "job-secret",
  ACTIONS_RUNTIME_TOKEN: "runner-secret",
});

/** Wraps `{ name: path }` in scripts that note their variables. Bash passes on a name with a hyphen; dash does not. */
function recording(programs) {
  const [folder, notes] = [scratchDir(), scratchDir()];
  for (const [name, path] of Object.entries(programs)) {
    const script = `#!/usr/bin/env bash\nenv >>'${join(notes, name)}'\nexec '${path}' "$@"\n`;
    writeFileSync(join(folder, name), script, { mode: 0o755 });
  }
  function assertSawNoSecret() {
    assert.deepEqual(readdirSync(notes).sort(), Object.keys(programs).sort());
    for (const name of Object.keys(programs)) {
      const seen = new Set(readFileSync(join(notes, name), "utf8").match(/^[\w-]+(?==)/gm));
      assert.ok(seen.has("USERS_OWN"), name);
      assert.deepEqual(
        Object.keys(secrets()).filter((secret) => seen.has(secret)),
        [],
        name,
      );
    }
  }
  return { env: { ...secrets(), USERS_OWN: "1", PATH: folder + delimiter + process.env.PATH }, assertSawNoSecret };
}

test("Lake and git get the user's variables, but no secret", withShell, async () => {
  const { env, assertSawNoSecret } = recording({ lake: join(standInPrograms(), "lake"), git: findProgram("git") });
  const dir = writeProject({
    modules: { "Demo.A": ["Far.X"], "Demo.B": ["Demo.A"] },
    dependencies: [{ type: "git", name: "far", modules: { "Far.X": [] } }],
  });
  const fresh = copyProject(dir);
  commitAll(dir);
  const machine = createMachine({ server, env });
  assert.equal((await machine.run(dir, ["build"])).status, 0);
  // A miss makes `get` ask git for the module's earlier sources.
  editModule(dir, "Demo.A", "def more := 1");
  await machine.json(dir, ["get", "--strict"]);
  await machine.json(dir, ["doctor"]);
  assert.equal((await createMachine({ server, env }).json(fresh, ["get", "--strict"])).restored, 3);
  assertSawNoSecret();
});

test("a compiler that is asked for its version gets no secret", withShell, () => {
  const { env, assertSawNoSecret } = recording({ "my-cc": process.execPath });
  const host = findHost({ name: "leanprover/lean4:v4.33.0" }, { ...env, LEAN_CC: "my-cc" });
  assert.ok(host.lakeCompiler().startsWith(process.version));
  assertSawNoSecret();
});
