// A host that ran `npm run standalone` once, and from then on only pulls and starts.
import assert from "node:assert/strict";
import { appendFileSync, cpSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { sha256 } from "#protocol/digest.js";
import { startProgram, startServer } from "../support/commands.js";
import { scratchDir } from "../support/scratch.js";
import { pathWith, runInstallLine } from "./new-user.js";
import { makesExecutables, run } from "./npm.js";

const checkout = fileURLToPath(new URL("../..", import.meta.url));
const BUILT_FROM = "LICENSE client deploy/ci node_modules package.json protocol scripts server tsconfig.json".split(
  " ",
);

test("an upgrade keeps the install line working for a user without Node", makesExecutables, async (t) => {
  const host = scratchDir();
  for (const name of BUILT_FROM)
    cpSync(join(checkout, name), join(host, name), { recursive: true, verbatimSymlinks: true });
  await run(host, "npm", "run", "standalone");
  const clientsDir = join(host, "dist/clients");
  const pinned = readdirSync(clientsDir).map((name) => sha256(readFileSync(join(clientsDir, name))));

  /** Does what `npm start` does, and then what a new user does. */
  async function startAndInstall(t) {
    const setUp = await startProgram([process.execPath, "scripts/set-up.js"], { cwd: host }).done;
    assert.equal(setUp.status, 0, setUp.stdout + setUp.stderr);
    const server = await startServer({ command: [process.execPath, join(host, "dist/server/cli/main.js")] });
    t.after(() => server.stop());
    const env = { HOME: scratchDir(), PATH: pathWith() };
    const { status, stderr } = await runInstallLine(server, env);
    assert.equal(status, 0, stderr);
    const client = await startProgram([join(env.HOME, ".local/bin/lake-cache"), "--version"], { env }).done;
    return { server, hostWasTold: setUp.stderr, clientSaid: client.stdout + client.stderr };
  }

  await t.test("to a new version, whose server still has the clients that were pinned", async (t) => {
    const manifest = JSON.parse(readFileSync(join(host, "package.json"), "utf8"));
    writeFileSync(join(host, "package.json"), JSON.stringify({ ...manifest, version: "99.0.0" }));
    const { server, clientSaid } = await startAndInstall(t);
    assert.equal(clientSaid, "99.0.0\n");
    const statuses = pinned.map(
      async (digest) => (await fetch(`${server.url}/clients/${digest}`, { method: "HEAD" })).status,
    );
    assert.deepEqual(await Promise.all(statuses), [200, 200]);
  });

  const standalone = join(host, "scripts/standalone.js");
  const working = readFileSync(standalone);

  await t.test("when the executable cannot be made again, with the earlier one", async (t) => {
    appendFileSync(join(host, "client/cli/main.ts"), 'console.error("pulled");\n');
    writeFileSync(standalone, "process.exit(1);");
    const { hostWasTold, clientSaid } = await startAndInstall(t);
    assert.match(hostWasTold, /earlier executable stays.*npm run standalone/);
    assert.equal(clientSaid, "99.0.0\n");
  });

  await t.test("to a changed client of the same version, at the next start that can", async (t) => {
    writeFileSync(standalone, working);
    assert.match((await startAndInstall(t)).clientSaid, /pulled/);
    assert.equal((await startAndInstall(t)).hostWasTold, "");
  });
});
