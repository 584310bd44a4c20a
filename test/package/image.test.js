import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { startProgram, startServer } from "../support/commands.js";
import { realLean } from "../support/real-lake.js";
import { scratchDir } from "../support/scratch.js";
import { buildImage } from "./dockerfile.js";
import { assertDoesMainJob, pathWith, runInstallLine } from "./new-user.js";
import { makesExecutables } from "./npm.js";

test("the Dockerfile's steps make a server that works", makesExecutables, async (t) => {
  const image = await buildImage(fileURLToPath(new URL("../..", import.meta.url)));
  assert.deepEqual(image.cmd, ["serve"]);
  const PATH = [join(image.root, "usr/local/bin"), dirname(process.execPath)].join(delimiter);
  const env = { ...image.env, PATH, LAKE_CACHE_SERVER_HOST: "127.0.0.1" };
  const server = await startServer({ command: image.entrypoint, env, dataDir: env.LAKE_CACHE_SERVER_DATA_DIR });
  t.after(() => server.stop());

  const options = { cwd: image.workDir, env: { ...env, LAKE_CACHE_SERVER_PORT: new URL(server.url).port } };
  assert.equal((await startProgram(image.healthCheck, options).done).status, 0);
  assert.match(await (await fetch(server.url)).text(), /<title>/);

  await t.test("whose client installs with no Node on PATH, and does the main job", async () => {
    const home = scratchDir();
    const path = [join(home, ".local/bin"), pathWith("git", ...(realLean ? ["lake", "lean"] : []))].join(delimiter);
    const { status, stdout, stderr } = await runInstallLine(server, { HOME: home, PATH: path });
    assert.equal(status, 0, stderr);
    assert.match(stdout, /^Installed lake-cache \S+ as .*\n$/);
    await assertDoesMainJob(server, ["lake-cache"], { PATH: path });
    assert.notDeepEqual(readdirSync(join(image.root, "data")), []);
  });
});
