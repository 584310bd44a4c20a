import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { readFileSync } from "node:fs";
import { join, relative } from "node:path";
import { after, before } from "node:test";
import { fileURLToPath } from "node:url";
import { RECORDS_FILE } from "#client/checkout/records.js";
import { listFiles } from "#client/support/files.js";
import { createMachine, startServer } from "../../support/commands.js";
import { build, writeProject } from "../../support/stand-in-lake/index.js";

export const CLIENT = fileURLToPath(import.meta.resolve("#client/cli/main.cjs"));

/** One server for a test file. Its fields are there once the tests run. */
export function sharedServer(options) {
  const server = {};
  before(async () => Object.assign(server, await startServer(options)));
  after(() => server.stop());
  return server;
}

export const CHAIN = { "Demo.Base": [], "Demo.Middle": ["Demo.Base"], "Demo.Top": ["Demo.Middle"], "Demo.Side": [] };

export const flatModules = (count) => Object.fromEntries(Array.from({ length: count }, (_, n) => [`Demo.M${n}`, []]));

/** A built project whose keys and outputs no other test shares. */
export function builtProject(modules = CHAIN, more = {}) {
  const unique = `p${randomUUID().slice(0, 8)}`;
  const dir = writeProject({ name: unique, modules, ...more });
  build(dir, { salt: unique });
  return dir;
}

export async function uploadedProject(server, { modules, env, ...more } = {}) {
  const dir = builtProject(modules, more);
  const { uploaded, skipped } = await createMachine({ server, env }).json(dir, ["put"]);
  assert.deepEqual(skipped, []);
  assert.ok(uploaded > 0);
  return dir;
}

/** Every file of the build folder but our records, by its path there. */
export function buildFolder(dir) {
  const folder = join(dir, ".lake/build");
  const files = [...listFiles(folder)].filter(({ name }) => name !== RECORDS_FILE);
  return Object.fromEntries(files.map(({ path }) => [relative(folder, path), readFileSync(path, "latin1")]));
}

/** The files that Lean wrote, without Lake's records of them. */
export function outputsOf(dir) {
  return Object.fromEntries(Object.entries(buildFolder(dir)).filter(([path]) => /\.(olean|ilean|c)$/.test(path)));
}

export const missCodes = ({ missed }) => Object.fromEntries(missed.map(({ module, code }) => [module, code]));

export const allOf = (modules, code) => Object.fromEntries(Object.keys(modules).map((name) => [name, code]));
