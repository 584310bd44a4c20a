import assert from "node:assert/strict";
import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import { readScrubbedTraces } from "#client/lake/traces/scrub.js";
import { LIMITS } from "#protocol/limits.js";
import { scratchDir } from "../support/scratch.js";
import { moduleFiles, wouldRebuild } from "../support/stand-in-lake/index.js";
import { builtProject, codes, editTrace, inspect, load } from "./projects.js";
import { readDepHash } from "./read-dep-hash.js";

const modules = { "Demo.A": [], "Demo.B": { imports: ["Demo.A"], body: "def b : Nat := sorry" } };

async function scrubbed(dir) {
  const { workspace, modules } = await load(dir);
  return readScrubbedTraces(
    modules.find(({ name }) => name === "Demo.B"),
    workspace,
  );
}

for (const minor of [4, 12, 20, 22, 24, 31, 35]) {
  test(`Lean 4.${minor}: a scrubbed trace is the same from any folder, and as good as the original`, async () => {
    const [dir, elsewhere] = [1, 2].map(() => builtProject({ lean: `4.${minor}.0`, srcDir: "src", modules }));
    const moved = scratchDir();
    cpSync(dir, moved, { recursive: true });
    const { traces, depHash } = await scrubbed(dir);
    assert.deepEqual(await scrubbed(elsewhere), { traces, depHash });
    assert.deepEqual(await scrubbed(moved), { traces, depHash });
    assert.equal(readDepHash(traces.trace), depHash);
    assert.doesNotMatch(traces.trace, /LEAN_PATH|elan|lake-cache-test/);
    if (minor >= 9) assert.match(traces.trace, /"src\/Demo\/B\.lean:2:0: declaration uses 'sorry'"/);

    writeFileSync(moduleFiles(dir, "Demo.B").trace, traces.trace);
    assert.deepEqual(wouldRebuild(dir), []);
    assert.deepEqual(await scrubbed(dir), { traces, depHash });
    if (minor >= 20) assert.equal(codes(await inspect(dir))["Demo.B"], "fresh");
  });
}

test("a trace from Windows scrubs to the same text as one from here", async () => {
  const dir = builtProject({ lean: "4.20.0", modules });
  const here = await scrubbed(dir);
  const onWindows = (text) =>
    text.endsWith("extraDep")
      ? text
      : text
          .replaceAll(dir, "C:/Users/Ann Lee/my (old) project")
          .replace("/home/builder", "c:/Users/Ann Lee")
          .replaceAll("/", "\\");
  editTrace(dir, "Demo.B", (trace) =>
    JSON.parse(JSON.stringify(trace), (_, value) => (typeof value === "string" ? onWindows(value) : value)),
  );
  assert.match(readFileSync(moduleFiles(dir, "Demo.B").trace, "utf8"), /Ann Lee/);
  assert.deepEqual(await scrubbed(dir), here);
});

test("messages lose the paths of the build, and keep text that only looks like them", async () => {
  const dir = builtProject({ modules });
  const messagesAfter = async (...messages) => {
    editTrace(dir, "Demo.B", (trace) => ({
      ...trace,
      log: [trace.log[0], ...messages.map((message) => ({ level: "info", message }))],
    }));
    return JSON.parse((await scrubbed(dir)).traces.trace).log.map(({ message }) => message);
  };
  const toolchain = "/home/builder/.elan/toolchains/leanprover--lean4---v4.24.0";
  assert.deepEqual(await messagesAfter(`read '${dir}/data.txt' in ${dir}.`, `see ${toolchain}/src/Init.lean`), [
    "read 'data.txt' in ..",
    "see src/Init.lean",
  ]);
  const untouched = ["/- a comment -/ s \\ t", `${dir}x/a`, "https://example.org/a/b"];
  assert.deepEqual(await messagesAfter(...untouched), untouched);
});

test("a log too long for an entry is cut, and still warns", async () => {
  const dir = builtProject({ modules });
  const noise = Array.from({ length: 600 }, () => ({ level: "info", message: '"∀'.repeat(3000) }));
  editTrace(dir, "Demo.B", (trace) => ({ ...trace, log: [...noise, ...trace.log] }));
  const { trace } = (await scrubbed(dir)).traces;
  assert.ok(Buffer.byteLength(JSON.stringify(trace)) <= LIMITS.entryBytes / 2);
  const { log } = JSON.parse(trace);
  assert.deepEqual([log[0], log.at(-1).level], [noise[0], "warning"]);
  writeFileSync(moduleFiles(dir, "Demo.B").trace, trace);
  assert.equal(codes(await inspect(dir))["Demo.B"], "fresh");
});

test("a damaged trace is an error that names it", async () => {
  const dir = builtProject({ modules });
  writeFileSync(moduleFiles(dir, "Demo.B").trace, "{");
  await assert.rejects(scrubbed(dir), { code: "bad-trace", message: /B\.trace/ });
});
