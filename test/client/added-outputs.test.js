// Outputs that a later Lean lists in its traces, beside those that are known by name.
import assert from "node:assert/strict";
import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { isAddedSuffix } from "#client/lake/outputs.js";
import { openEntries } from "#client/remote/entries.js";
import { createMachine } from "../support/commands.js";
import { writeFiles } from "../support/scratch.js";
import { copyProject, moduleFiles } from "../support/stand-in-lake/index.js";
import { builtProject, sharedServer } from "./support/fixtures.js";
import { changeEntries, startProxy } from "./support/proxy.js";

const server = sharedServer();
const ADDED = [".lake/build/lib/lean/Demo/Only.olean.doc", ".lake/build/ir/Demo/Only.wat"];
const addedIn = (dir) => ADDED.map((path) => existsSync(join(dir, path)) && readFileSync(join(dir, path), "utf8"));

/** Each added output is a copy of the `.c` file, whose hash the trace has. */
function projectWithAddedOutputs() {
  const dir = builtProject({ "Demo.Only": [] }, { lean: "4.35.0" });
  const { trace: path, outputs } = moduleFiles(dir, "Demo.Only");
  const [trace, text] = [JSON.parse(readFileSync(path, "utf8")), readFileSync(outputs.c, "utf8")];
  const [hash] = trace.outputs.c.split(".");
  writeFiles(dir, Object.fromEntries(ADDED.map((added) => [added, text])));
  const listed = { ...trace.outputs, d: `${hash}.olean.doc`, w: [`${hash}.wat`], flag: true };
  writeFileSync(path, JSON.stringify({ ...trace, outputs: listed }));
  return { dir, text };
}

test("they are uploaded, restored to their folders, kept, and removed with their build", async () => {
  const { dir, text } = projectWithAddedOutputs();
  const uploader = createMachine({ server });
  assert.equal((await uploader.json(dir, ["put", "--scope", "added"])).uploaded, 1);

  const [copy, machine] = [copyProject(dir), createMachine({ server })];
  assert.equal((await machine.json(copy, ["get", "--scope", "added"])).restored, 1);
  assert.deepEqual(addedIn(copy), [text, text]);
  assert.equal((await machine.json(copy, ["get", "--scope", "added"])).upToDate, 1);
  await machine.json(copy, ["get"]);
  assert.deepEqual(addedIn(copy), [false, false]);

  await uploader.json(dir, ["get", "--offline"]);
  rmSync(join(dir, ".lake/build"), { recursive: true });
  assert.equal((await uploader.json(dir, ["get", "--offline"])).restored, 1);
  assert.deepEqual(addedIn(dir), [text, text]);
});

test("an entry neither overwrites a file that is no output, nor chooses a path", async (t) => {
  const { dir } = projectWithAddedOutputs();
  await createMachine({ server }).json(dir, ["put"]);
  let stored;
  const proxy = await startProxy(
    t,
    server,
    changeEntries((entry) => {
      stored = entry;
      return entry;
    }),
  );
  const copy = writeFiles(copyProject(dir), { [ADDED[1]]: "the user's" });
  assert.equal((await createMachine({ server: proxy }).json(copy, ["get"])).restored, 0);
  assert.deepEqual(addedIn(copy), [false, "the user's"]);

  const refusalOf = async (body) => (await openEntries([{ ...stored, body }], []))[0].refusal;
  assert.equal(await refusalOf(stored.body), undefined);
  for (const suffix of ["c.o.export", "other.olean", "olean.hash", "lean", "setup.json", "c"]) {
    const body = stored.body.replace("irdir.wat", `irdir.${suffix}`).replace(".wat", `.${suffix}`);
    assert.equal(await refusalOf(body), "unknown-files", suffix);
  }
  const unlisted = JSON.parse(stored.body);
  unlisted.files.push({ ...unlisted.files[0], kind: "md" });
  assert.equal(await refusalOf(JSON.stringify(unlisted)), "unknown-files");
});

test("a suffix is one word, or a new part of a known output", () => {
  for (const suffix of ["wat", "olean.doc", "ir.private"]) assert.ok(isAddedSuffix(suffix), suffix);
  const unsafe = [
    "",
    "../x",
    "x/y",
    "x\\y",
    "x:y",
    "X",
    "x.",
    "x\n",
    "server",
    "ir.sig",
    "ir.trace",
    "so",
    "constructor",
  ];
  for (const suffix of unsafe) assert.ok(!isAddedSuffix(suffix), suffix);
});
