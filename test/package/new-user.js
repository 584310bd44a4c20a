// Somebody who has nothing but a server's address.
import assert from "node:assert/strict";
import { existsSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { installLines } from "#protocol/install-line.js";
import { realLake, standInLake } from "../e2e/lakes.js";
import { createMachine, startProgram } from "../support/commands.js";
import { findProgram } from "../support/needs.js";
import { scratchDir } from "../support/scratch.js";
import { copyProject, writeProject } from "../support/stand-in-lake/index.js";

const INSTALLER_NEEDS = "sh curl chmod grep gzip head mkdir mktemp mv rm sed sha256sum tr uname".split(" ");

/** A folder for PATH that holds what install.sh needs, these programs, and nothing else. */
export function pathWith(...programs) {
  const folder = scratchDir();
  for (const name of [...INSTALLER_NEEDS, ...programs]) {
    symlinkSync(name === "node" ? process.execPath : findProgram(name), join(folder, name));
  }
  return folder;
}

export const runInstallLine = (server, env) =>
  startProgram(["/bin/sh", "-c", installLines(server.url).posix], { cwd: scratchDir(), env }).done;

/** Uploads and restores with `command`, which takes its workers and WebAssembly. Real Lake judges, if there is one. */
export async function assertDoesMainJob(server, command, env) {
  const lake = realLake.lean ? realLake : standInLake;
  const newMachine = () => createMachine({ server, lake: lake.name, command, env });
  const project = writeProject({ lean: lake.lean, modules: { "Demo.A": [], "Demo.B": ["Demo.A"] } });
  lake.build(project);
  assert.equal((await newMachine().json(project, ["put"])).uploaded, 2);
  const copy = copyProject(project);
  assert.equal((await newMachine().json(copy, ["get"])).restored, 2);
  assert.deepEqual(lake.wouldRebuild(copy), []);

  const { status, stderr } = await newMachine().run(copy, ["init", server.url, "--ci", "gitlab"]);
  assert.equal(status, 0, stderr);
  assert.ok(existsSync(join(copy, ".gitlab-ci.yml")));
}
