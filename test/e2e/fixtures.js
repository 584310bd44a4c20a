import assert from "node:assert/strict";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";
import { RECORDS_FILE } from "#client/checkout/records.js";
import { createMachine, startServer } from "../support/commands.js";
import { moduleFiles, writeProject } from "../support/stand-in-lake/index.js";
import { LAKES, standInLake } from "./lakes.js";

/** A chain and a bystander. */
export const CHAIN = { "Demo.A": [], "Demo.B": ["Demo.A"], "Demo.C": ["Demo.B"], "Demo.Alone": [] };

let projects = 0;

/** A server for the tests of one file, with all that `teamOn` gives for the stand-in. */
export async function serverPerFile() {
  const server = await startServer();
  after(() => server.stop());
  return {
    ...server,
    ...teamOn(server, standInLake),
    lookups: (result) => server.metric("lake_cache_lookups_total", { cache: "default", result }),
  };
}

/**
 * Returns a `test` that runs its body on each Lake. The body gets that Lake's team, whose `published()` is one project
 * of this description, built and uploaded once.
 */
export function testsOnEachLake(server, description) {
  const teams = LAKES.map((lake) => {
    const team = teamOn(server, lake);
    let published;
    return { ...team, published: () => (published ??= team.publish(description)) };
  });
  return (title, body) => {
    for (const team of teams) test(`${title} (${team.lake.name} Lake)`, team.lake.testOptions, () => body(team));
  };
}

/** People who share a server and a Lake. `run` and `json` each run `lake-cache` on a new machine. */
function teamOn(server, lake) {
  const newMachine = () => createMachine({ server, lake: lake.name });
  const project = (description) => uniqueProject({ lean: lake.lean, ...description });
  return {
    lake,
    project,
    run: (...how) => newMachine().run(...how),
    json: (...how) => newMachine().json(...how),
    /** Writes, builds and uploads a project. */
    async publish(description, buildOptions) {
      const dir = project(description);
      const { built } = lake.build(dir, buildOptions);
      assert.equal((await newMachine().json(dir, ["put"])).uploaded, built.length);
      return dir;
    },
  };
}

/** A project that shares no key with any other, so that tests can share a server. */
export const uniqueProject = (description) =>
  writeProject({ name: `demo${++projects}`, modules: CHAIN, ...description });

/** The sorted names in a list of missed or skipped modules. */
export const namesIn = (list) => list.map(({ module }) => module).sort();

export const reasonFor = (list, name) => list.find(({ module }) => module === name)?.reason;

export function assertSameOutputs(actualDir, expectedDir, names) {
  for (const name of names) {
    const { outputs } = moduleFiles(actualDir, name);
    for (const [suffix, expected] of Object.entries(moduleFiles(expectedDir, name).outputs)) {
      assert.ok(readFileSync(outputs[suffix]).equals(readFileSync(expected)), `the .${suffix} of ${name} differs`);
    }
  }
}

/** Every file under `dir` but our records, by a value that changes when the file is written or replaced. */
export function snapshot(dir) {
  const entries = readdirSync(dir, { recursive: true }).map((path) => [path, statSync(join(dir, path))]);
  const files = entries.filter(([path, stats]) => stats.isFile() && !path.endsWith(RECORDS_FILE));
  return Object.fromEntries(files.map(([path, { ino, size, mtimeMs }]) => [path, `${ino} ${size} ${mtimeMs}`]));
}
