// For tests that run the `lake` on PATH. LAKE_CACHE_TEST_LEAN=4.33.0 demands it, at that version, and `none` skips them.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { statSync } from "node:fs";
import { findProgram } from "./needs.js";
import { moduleFiles } from "./stand-in-lake/index.js";
import { toolchainOf } from "./stand-in-lake/toolchain.js";

const wanted = process.env.LAKE_CACHE_TEST_LEAN;

/** Undefined without Lake. */
export const realLean = wanted === "none" ? undefined : wanted || (findProgram("lake") && installedVersion());

/** Options for a test or suite that needs Lean 4.`minor` or later. */
export function needsLean(minor) {
  return realLean && toolchainOf(realLean).since(minor) ? {} : { skip: `needs Lean 4.${minor} or later on PATH` };
}

/** Returns all that it printed. */
export async function runLake(machine, dir, ...args) {
  const { status, stdout, stderr } = await machine.lake(dir, args);
  assert.equal(status, 0, stdout + stderr);
  return stdout + stderr;
}

/** Builds, and says which of `names` were compiled. It goes by the files, since Lake's lines differ between versions. */
export async function rebuiltBy(machine, dir, names) {
  const writtenAt = (name) => statSync(moduleFiles(dir, name).outputs.olean, { throwIfNoEntry: false })?.mtimeMs;
  const before = names.map(writtenAt);
  await runLake(machine, dir, "build");
  return names.filter((name, index) => writtenAt(name) !== before[index]);
}

/** The default toolchain if it is a release, so that nothing has to be downloaded. */
function installedVersion() {
  const { stdout } = spawnSync("lake", ["--version"], { encoding: "utf8" });
  return stdout?.match(/Lean version (4\.\d+\.\d+(?:-rc\d+)?)\)/)?.[1] ?? "4.24.0";
}
