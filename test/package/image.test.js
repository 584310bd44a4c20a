import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { createMachine, startProgram, startServer } from "../support/commands.js";
import { build, copyProject, wouldRebuild, writeProject } from "../support/stand-in-lake/index.js";
import { buildImage } from "./dockerfile.js";
import { usesRegistry } from "./npm.js";

test("the Dockerfile's steps make a server that works", usesRegistry, async (t) => {
  const image = await buildImage(fileURLToPath(new URL("../..", import.meta.url)));
  assert.deepEqual(image.cmd, ["serve"]);
  const PATH = [join(image.root, "usr/local/bin"), dirname(process.execPath)].join(delimiter);
  const env = { ...image.env, PATH, LAKE_CACHE_SERVER_HOST: "127.0.0.1" };
  const server = await startServer({ command: image.entrypoint, env, dataDir: env.LAKE_CACHE_SERVER_DATA_DIR });
  t.after(() => server.stop());

  const options = { cwd: image.workDir, env: { ...env, LAKE_CACHE_SERVER_PORT: new URL(server.url).port } };
  assert.equal((await startProgram(image.healthCheck, options).done).status, 0);
  assert.match(await (await fetch(server.url)).text(), /<title>/);

  const project = writeProject({ modules: { "Demo.A": [], "Demo.B": ["Demo.A"] } });
  build(project);
  await createMachine({ server }).json(project, ["put"]);
  assert.notDeepEqual(readdirSync(join(image.root, "data")), []);
  const copy = copyProject(project);
  await createMachine({ server }).json(copy, ["get"]);
  assert.deepEqual(wouldRebuild(copy), []);
});
