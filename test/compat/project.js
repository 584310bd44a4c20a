// Built projects for a release to store and today's version to open. Real Lake builds and judges them, if there is one.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { createMachine } from "../support/commands.js";
import { realLean, rebuiltBy, runLake } from "../support/real-lake.js";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { commitAll, copyProject, git, moduleFiles, writeProject } from "../support/stand-in-lake/index.js";
import { toolchainOf } from "../support/stand-in-lake/toolchain.js";

export const lake = realLean ? "real" : "stand-in";

/** Modules, one of them in a git dependency. */
export async function buildModules() {
  const lean = realLean || "4.29.0";
  const modules = ["Demo.Base", "Demo.Top", "Far.X"];
  const dir = writeProject({
    lean,
    modules: {
      "Demo.Base": { isModule: toolchainOf(lean).since(29) },
      "Demo.Top": { imports: ["Demo.Base", "Far.X"], body: "theorem later : Far.X.value < 3 := sorry" },
    },
    dependencies: [{ type: "git", name: "far", modules: { "Far.X": [] } }],
  });
  await runLake(createMachine({ lake }), dir, "build");
  const outputsIn = (root) =>
    modules.flatMap((name) => Object.values(moduleFiles(root, name).outputs).map((path) => readFileSync(path)));

  return projectOf({
    dir,
    all: { modules: modules.length, files: 0 },
    lastSource: "Demo/Top.lean",
    async clone() {
      const clone = copyProject(dir);
      await runLake(createMachine({ lake }), clone, "resolve-deps");
      return clone;
    },
    async assertBuilt(checkout, original) {
      assert.deepEqual(outputsIn(checkout), outputsIn(original));
      assert.deepEqual(await rebuiltBy(createMachine({ lake }), checkout, modules), []);
    },
  });
}

/** Object files, a static and a shared library, and an executable. It takes real Lake. */
export async function buildFileTargets() {
  const dir = writeFiles(scratchDir(), {
    "lean-toolchain": `leanprover/lean4:v${realLean}\n`,
    ".gitignore": ".lake\n",
    "lakefile.toml": `name = "native"\ndefaultTargets = ["Sum", "app"]
[[lean_lib]]\nname = "Sum"\ndefaultFacets = ["leanArts", "static", "shared"]
[[lean_exe]]\nname = "app"\nroot = "Main"\n`,
    "Sum.lean": "def sum := 20 + 22\n",
    "Main.lean": "import Sum\ndef main := IO.println sum\n",
    "lake-cache.toml": 'native = "all"\n',
  });
  await runLake(createMachine({ lake }), dir, "build");
  commitAll(dir);
  const program = (root) => join(root, ".lake/build/bin", process.platform === "win32" ? "app.exe" : "app");

  return projectOf({
    dir,
    all: { modules: 2, files: 5 },
    lastSource: "Main.lean",
    clone() {
      const clone = scratchDir();
      git(clone, "clone", "--quiet", dir, ".");
      return clone;
    },
    async assertBuilt(checkout, original) {
      await runLake(createMachine({ lake }), checkout, "build", "--no-build");
      assert.ok(readFileSync(program(checkout)).equals(readFileSync(program(original))));
      assert.equal(execFileSync(program(checkout), { encoding: "utf8" }).trim(), "42");
    },
  });
}

/** One figure of `get --json` or `put --json`, for both kinds of target. 0b7813a has no file targets. */
export const countOf = (figure, result) => ({ modules: result[figure], files: result.targets?.[figure] ?? 0 });

export const NONE = { modules: 0, files: 0 };

/** `all` counts the targets, and no module imports `lastSource`. */
function projectOf({ dir, all, lastSource, clone, assertBuilt }) {
  return {
    dir,
    all,
    lastSource,
    clone,
    async upload(machine, args = []) {
      assert.deepEqual(countOf("uploaded", await machine.json(dir, ["put", ...args])), all);
    },
    /** Restores a fresh clone, whose files must be those of `original` and leave Lake nothing to do. */
    async restore(machine, args = [], { original = dir, checkout } = {}) {
      checkout ??= await clone();
      const result = await machine.json(checkout, ["get", "--strict", ...args]);
      assert.deepEqual([countOf("restored", result), result.missed], [all, []]);
      await assertBuilt(checkout, original);
      return checkout;
    },
  };
}
