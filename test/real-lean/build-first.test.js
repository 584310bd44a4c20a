import assert from "node:assert/strict";
import { test } from "node:test";
import { serverPerFile } from "../e2e/fixtures.js";
import { createMachine } from "../support/commands.js";
import { needsLean, realLean, runLake } from "../support/real-lake.js";
import { scratchDir, writeFiles } from "../support/scratch.js";

const server = await serverPerFile();
const newMachine = () => createMachine({ server, lake: "real", env: { LAKE_CACHE_DIR: scratchDir() } });
const checkOut = (changes) =>
  writeFiles(scratchDir(), {
    "lean-toolchain": `leanprover/lean4:v${realLean}\n`,
    "lake-cache.toml": 'build-first = ["Generator"]\n',
    "lakefile.toml": `name = "app"\ndefaultTargets = ["App"]\n${["App", "Base", "Generator"].map((name) => `[[lean_lib]]\nname = "${name}"\n`).join("")}`,
    "Base.lean": 'def text := "def table := 7"\n',
    "Generator.lean": 'import Base\n#eval do IO.FS.createDirAll "App"; IO.FS.writeFile "App/Table.lean" text\n',
    "App.lean": "import App.Table\ndef app := table\n",
    ...changes,
  });

test(
  "generated sources are made before keys are taken, by a generator whose imports are restored",
  needsLean(29),
  async () => {
    // A module that works by its side effects must run in each checkout.
    const changes = { "lake-cache.toml": 'build-first = ["Generator"]\nexclude = ["Generator"]\n' };
    const built = await newMachine().run(checkOut(changes), ["build"]);
    assert.match(built.stdout, /3 modules uploaded/, built.stderr);

    const [machine, clone] = [newMachine(), checkOut(changes)];
    const { modules } = await machine.json(clone, ["get"]);
    assert.deepEqual(modules.restored.sort(), ["App", "App.Table", "Base"]);
    await runLake(machine, clone, "build", "--no-build");
  },
);

test("a generator that fails is a warning, and a flag is no target", needsLean(29), async () => {
  const failed = await newMachine().run(checkOut({ "lake-cache.toml": 'build-first = "nothing"\n' }), ["get"]);
  assert.equal(failed.status, 0);
  assert.match(failed.stderr, /could not build the targets of `build-first`.*nothing/);
  const flag = await newMachine().run(checkOut({ "lake-cache.toml": 'build-first = ["--dir=x"]\n' }), ["get"]);
  assert.equal(flag.status, 2);
  assert.match(flag.stderr, /`build-first` in .* has "--dir=x"/);
});
