import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { appendFileSync, readdirSync, readFileSync, rmSync, truncateSync, utimesSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { openRecords, RECORDS_FILE } from "#client/checkout/records.js";
import { inspectBuilds } from "#client/kinds/module/disk/verify.js";
import { readScrubbedTraces } from "#client/lake/traces/scrub.js";
import { scratchDir } from "../support/scratch.js";
import { build, editModule, FAILING_LINE, moduleFiles, writeProject } from "../support/stand-in-lake/index.js";
import {
  builtProject,
  CHAIN,
  codes,
  editTrace,
  inspect,
  load,
  replaceInFile,
  standInLake,
  withoutInputs,
} from "./projects.js";

const ALL_FRESH = { A: "fresh", B: "fresh", C: "fresh", Other: "fresh" };

for (const minor of [9, 12, 15, 20, 21, 22, 23, 24, 25, 28, 29, 31, 33, 35]) {
  test(`Lean 4.${minor}: a build is fresh, and an edit costs that module and its importers`, async () => {
    const dir = builtProject({ lean: `4.${minor}.0`, leanOptions: { autoImplicit: false, maxRecDepth: 900 } });
    const builds = await inspect(dir);
    assert.deepEqual(codes(builds), ALL_FRESH);
    assert.deepEqual(builds.A.wrongHashFiles, []);

    editModule(dir, "B", "-- a remark");
    const { A, B, C, Other } = await inspect(dir);
    assert.deepEqual([A.state, Other.state], ["fresh", "fresh"]);
    assert.notEqual(B.state, "fresh");
    assert.notEqual(C.state, "fresh");
    if (minor >= 20) assert.deepEqual([B.reason.code, C.reason.rootCause], ["source-changed", "B"]);
  });
}

test("the outputs are listed in order with their digests, and a subset brings its imports", async () => {
  const dir = builtProject();
  const builds = await inspect(dir, { only: ["B"] });
  assert.deepEqual(Object.keys(builds), ["A", "B"]);
  const expected = Object.entries(moduleFiles(dir, "B").outputs).map(([kind, path]) => {
    const bytes = readFileSync(path);
    return { kind, size: bytes.length, sha256: createHash("sha256").update(bytes).digest("hex") };
  });
  assert.deepEqual(builds.B.record.files, expected);
});

test("a source saved with CRLF is still the one that was built", async () => {
  const dir = builtProject();
  replaceInFile(moduleFiles(dir, "B").source, "\n", "\r\n");
  assert.deepEqual(codes(await inspect(dir)), ALL_FRESH);
});

test("a wrong .hash file is reported, and decides nothing", async () => {
  const dir = builtProject();
  const { olean } = moduleFiles(dir, "A").outputs;
  const right = readFileSync(`${olean}.hash`);
  writeFileSync(`${olean}.hash`, "12345");
  const builds = await inspect(dir);
  assert.deepEqual(codes(builds), ALL_FRESH);
  assert.deepEqual(builds.A.wrongHashFiles, [`${olean}.hash`]);

  writeFileSync(`${olean}.hash`, right);
  appendFileSync(olean, "other bytes");
  assert.deepEqual(codes(await inspect(dir)), {
    ...ALL_FRESH,
    A: "output-changed",
    B: "import-stale",
    C: "import-stale",
  });
});

test("the outputs of another toolchain are stale, and the reason names both", async () => {
  const dir = builtProject({ lean: "4.23.0" });
  replaceInFile(join(dir, "lean-toolchain"), "4.23.0", "4.29.0-rc2");
  for (const { state, reason } of Object.values(await inspect(dir))) {
    assert.deepEqual([state, reason.code], ["stale", "other-toolchain"]);
    assert.match(reason.message, /Lean 4\.23\.0.*v4\.29\.0-rc2/);
  }
});

for (const [damage, code, spoil] of [
  ["no .c file", "incomplete", ({ outputs }) => rmSync(outputs.c)],
  ["no trace", "incomplete", ({ trace }) => rmSync(trace)],
  ["half a trace", "bad-trace", ({ trace }) => truncateSync(trace, 100)],
  ["half an .ilean", "output-changed", ({ outputs }) => truncateSync(outputs.ilean, 10)],
  ["an empty .olean", "bad-olean", ({ outputs }) => truncateSync(outputs.olean, 0)],
]) {
  test(`a module with ${damage} is not fresh, nor are its importers`, async () => {
    const dir = builtProject();
    spoil(moduleFiles(dir, "A"));
    const { A, B, C, Other } = await inspect(dir);
    assert.deepEqual([A.reason.code, B.reason.rootCause, C.reason.rootCause, Other.state], [code, "A", "A", "fresh"]);
  });
}

test("after a failed build, only what did build is fresh", async () => {
  const dir = writeProject({ modules: CHAIN });
  editModule(dir, "B", FAILING_LINE);
  build(dir);
  assert.deepEqual(codes(await inspect(dir)), { ...ALL_FRESH, B: "not-built", C: "not-built" });
});

test("a module is stale when only something below its import was rebuilt", async () => {
  for (const lean of ["4.20.0", "4.24.0"]) {
    const dir = builtProject({ lean });
    editModule(dir, "A", "def more := 2");
    build(dir, { targets: ["+B"] });
    assert.deepEqual(codes(await inspect(dir)), { ...ALL_FRESH, C: "import-changed" });
  }
});

test("a `module` file's build id changes with the private part of an import, which its importers may hash", async () => {
  const modules = { A: { isModule: true }, B: { isModule: true, imports: ["A"] }, C: ["B"] };
  const dir = builtProject({ lean: "4.29.0", modules });
  const before = (await inspect(dir)).B;
  editModule(dir, "A", "def hidden := 2");
  assert.deepEqual(build(dir).built, ["A", "C"]);
  const after = (await inspect(dir)).B;
  assert.deepEqual([after.facts.depHash, after.record.files], [before.facts.depHash, before.record.files]);
  assert.notEqual(after.build, before.build);
});

test("a module is stale when a file that it includes is newer, whatever Lake says", async () => {
  const modules = { A: { body: 'def text := include_str "data.txt"' }, B: ["A"] };
  const dir = builtProject({ lean: "4.18.0", modules, files: { "data.txt": "old" } });
  assert.deepEqual(codes(await inspect(dir, { lake: standInLake() })), { A: "fresh", B: "fresh" });
  const later = new Date(Date.now() + 60_000);
  writeFileSync(join(dir, "data.txt"), "new");
  utimesSync(join(dir, "data.txt"), later, later);
  const builds = await inspect(dir, { lake: standInLake() });
  assert.deepEqual(codes(builds), { A: "untraced-input-changed", B: "import-stale" });
  assert.match(builds.A.reason.message, /data\.txt changed after it was built/);
});

test("changed options or a changed package name make a build stale", async () => {
  for (const [lean, from, to] of [
    ["4.20.0", "false", "true"],
    ["4.24.0", "false", "true"],
    ["4.29.0", '"demo"', '"renamed"'],
  ]) {
    const dir = builtProject({ lean, leanOptions: { autoImplicit: false } });
    replaceInFile(join(dir, "lakefile.toml"), from, to);
    assert.equal(codes(await inspect(dir)).A, "settings-changed");
  }
});

for (const [novelty, change] of [
  ["field", (trace) => ({ ...trace, attested: true })],
  ["schema", (trace) => ({ ...trace, schemaVersion: "2031-01-01" })],
  ["output", (trace) => ({ ...trace, outputs: { ...trace.outputs, x: "0000000000000001.x" } })],
  ["input", (trace) => ({ ...trace, inputs: trace.inputs.with(3, ["weather", trace.inputs[3][1]]) })],
]) {
  test(`a trace with an unknown ${novelty} is unproven`, async () => {
    const dir = builtProject({ lean: "4.31.0" });
    editTrace(dir, "B", change);
    const { B, C } = await inspect(dir);
    assert.deepEqual([B.state, B.reason.code], ["unproven", "trace-unknown"]);
    assert.deepEqual([C.state, C.reason.rootCause], ["unproven", "B"]);
  });
}

test("inputs that do not add up to depHash prove nothing", async () => {
  const dir = builtProject();
  editTrace(dir, "C", (trace) => ({ ...trace, depHash: "1" }));
  assert.equal(codes(await inspect(dir)).C, "trace-inconsistent");
});

test("a trace without inputs is recomputed, and a mismatch is stale only where the formula is established", async () => {
  for (const [lean, state] of [
    ["4.20.0", "stale"],
    ["4.22.0", "unproven"],
    ["4.28.0", "stale"],
    ["4.29.0", "stale"],
    ["4.35.0", "unproven"],
  ]) {
    const dir = builtProject({ lean, leanOptions: { autoImplicit: false } });
    for (const name of Object.keys(CHAIN)) editTrace(dir, name, withoutInputs);
    assert.deepEqual(codes(await inspect(dir)), ALL_FRESH, lean);
    editModule(dir, "C", "-- a remark");
    assert.equal((await inspect(dir)).C.state, state, lean);
  }
});

test("outputs that Lake's artifact cache holds get a reason that names it", async () => {
  const dir = builtProject({ lean: "4.31.0" });
  editTrace(dir, "C", (trace) => ({ ...trace, synthetic: true, inputs: [], log: [] }));
  const { olean, c } = moduleFiles(dir, "C").outputs;
  for (const path of [olean, c]) rmSync(path);
  const { reason } = (await inspect(dir)).C;
  assert.equal(reason.code, "in-artifact-cache");
  assert.match(reason.message, /Lake's artifact cache/);
});

test("assumeBuilt waives every check but that of the files", async () => {
  const dir = builtProject();
  editModule(dir, "B", "def more := 2");
  rmSync(moduleFiles(dir, "A").outputs.ilean);
  assert.deepEqual(codes(await inspect(dir, { assumeBuilt: true })), { ...ALL_FRESH, A: "incomplete" });
});

test("what is remembered gives way to a changed output, source or .hash file", async () => {
  const dir = builtProject();
  const home = scratchDir();
  const longAgo = new Date(2020, 0, 1);
  for (const path of readdirSync(dir, { recursive: true })) utimesSync(join(dir, path), longAgo, longAgo);
  const first = await inspect(dir, { home });
  const plain = (builds) => JSON.parse(JSON.stringify(builds));
  // The time of reading is part of a record.
  assert.deepEqual(plain(await inspect(dir, { home })), plain(first));

  const { c } = moduleFiles(dir, "Other").outputs;
  replaceInFile(c, "Lean", "Mean");
  utimesSync(c, longAgo, longAgo);
  editModule(dir, "C", "-- a remark");
  const hashFile = `${moduleFiles(dir, "A").outputs.olean}.hash`;
  writeFileSync(hashFile, "1");
  const later = await inspect(dir, { home });
  assert.deepEqual(codes(later), { ...ALL_FRESH, C: "source-changed", Other: "output-changed" });
  assert.deepEqual(later.A.wrongHashFiles, [hashFile]);
});

test("a large tree, which threads read, gives the same outputs as its modules one by one", async () => {
  const dir = builtProject();
  for (const name of ["A", "Other"]) truncateSync(moduleFiles(dir, name).outputs.olean, 60_000_000);
  const progress = [];
  const together = await inspect(dir, { onProgress: (...counts) => progress.push(counts) });
  assert.deepEqual(progress.at(-1), [4, 4]);
  rmSync(join(dirname(moduleFiles(dir, "A").trace), RECORDS_FILE));
  assert.deepEqual(together.A.record.files, (await inspect(dir, { only: ["A"] })).A.record.files);
});

test("a chain of imports deeper than the call stack is followed to its end", async () => {
  const { workspace, modules } = await load(writeProject({ modules: { A: [] } }));
  let top = modules[0];
  for (let depth = 1; depth < 80_000; depth++) {
    top = { ...top, name: `M${depth}`, imports: [{ name: top.name, module: top, origin: "workspace" }] };
  }
  const records = openRecords({ home: scratchDir(), root: workspace.root, readOnly: true });
  const builds = await inspectBuilds(workspace, [top], { records });
  assert.deepEqual([builds.size, builds.get(modules[0]).reason.code], [80_000, "not-built"]);
});

test("LEAN_GITHASH replaces the commit that a trace must hold", async () => {
  const dir = builtProject();
  assert.equal(codes(await inspect(dir, { env: { LEAN_GITHASH: "custom" } })).A, "toolchain-unknown");
});

test("a postponed compilation needs its own trace, which is kept, and only Lake can check it", async () => {
  const dir = builtProject({ lean: "4.35.0", modules: { A: { isModule: true } } });
  editTrace(dir, "A", (trace) => ({ ...trace, outputs: { o: trace.outputs.o, i: trace.outputs.i } }));
  assert.match((await inspect(dir)).A.reason.message, /no \.ir\.trace/);

  writeFileSync(moduleFiles(dir, "A").trace.replace(/trace$/, "ir.trace"), '{"depHash":"7"}');
  const { state, record } = (await inspect(dir)).A;
  assert.deepEqual([state, record.files.length], ["unproven", 7]);
  const { workspace, modules } = await load(dir);
  assert.equal(readScrubbedTraces(modules[0], workspace).traces["ir.trace"], '{"depHash":"7"}');
});
