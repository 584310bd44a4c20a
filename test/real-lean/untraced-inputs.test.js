// Changes that neither Lake nor a list of the files that were read would show.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "node:test";
import { serverPerFile } from "../e2e/fixtures.js";
import { createMachine } from "../support/commands.js";
import { needsLean, realLean, runLake } from "../support/real-lake.js";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { commitAll, git } from "../support/stand-in-lake/index.js";

const server = await serverPerFile();
const newMachine = () => createMachine({ server, lake: "real", env: { LAKE_CACHE_DIR: scratchDir() } });

function repository(files) {
  const common = { "lean-toolchain": `leanprover/lean4:v${realLean}\n`, ".gitignore": ".lake\n*.local\n" };
  const dir = writeFiles(scratchDir(), { ...common, ...files });
  commitAll(dir);
  return dir;
}
const library = (name, source, files) =>
  repository({
    "lakefile.toml": `name = "${name}"\ndefaultTargets = ["App"]\n[[lean_lib]]\nname = "App"\n`,
    "App.lean": source,
    ...files,
  });

async function buildClone(dir) {
  const clone = scratchDir();
  git(clone, "clone", "--quiet", dir, ".");
  const { status, stdout, stderr } = await newMachine().run(clone, ["build"]);
  assert.equal(status, 0, stdout + stderr);
  return { clone, stdout };
}

describe("an untraced input", needsLean(23), () => {
  test("that has changed is built anew by build, though Lake's artifact cache has the old build", async () => {
    const [dir, machine] = [library("cached", '#eval IO.FS.readFile "data"', { data: "first" }), newMachine()];
    for (const data of ["first", "second"]) {
      const { stdout } = await machine.run(writeFiles(dir, { data }), ["build"], { LAKE_ARTIFACT_CACHE: "true" });
      assert.match(stdout, new RegExp(`info: .*"${data}"`));
    }
  });

  test("that was deleted from the root's folder after a build keeps that build from the cache", async () => {
    const [dir, machine] = [library("deleted", '#eval System.FilePath.pathExists "flag"', { flag: "" }), newMachine()];
    await runLake(machine, dir, "build");
    rmSync(join(dir, "flag"));
    commitAll(dir);
    assert.deepEqual(
      (await machine.json(dir, ["put"])).skipped.map(({ code }) => code),
      ["unproven"],
    );

    rmSync(join(dir, ".lake/build"), { recursive: true });
    await runLake(machine, dir, "build");
    assert.equal((await machine.json(dir, ["put"])).uploaded, 1);
  });

  test("that git ignores does not reach a clone", async () => {
    const dir = library("ignored", '#eval System.FilePath.pathExists ("my" ++ ".local" : String)');
    assert.match((await newMachine().run(writeFiles(dir, { "my.local": "" }), ["build"])).stdout, /: true$/m);
    assert.match((await buildClone(dir)).stdout, /: false$/m);
  });

  test("that shadows a header from a subfolder, or that the assembler embeds, counts", {
    skip: process.platform !== "linux",
  }, async () => {
    const dir = repository({
      "lakefile.lean": `import Lake
open Lake DSL
package headers
extern_lib libparts pkg := do
  let objects ← #["value", "blob"].mapM fun name => do
    buildO (pkg.buildDir / s!"{name}.o") (← inputTextFile (pkg.dir / "c" / s!"{name}.c")) #["-I", "first", "-I", "second"] #["-fPIC"]
  buildStaticLib (pkg.staticLibDir / nameToStaticLib "parts") objects
@[default_target] lean_exe app where root := \`Main`,
      "c/value.c": "#include <sub/value.h>\nunsigned value(unsigned x) { return VALUE; }\n",
      "c/blob.c": `__asm__(".pushsection .rodata; text: .incbin \\"text\\"; .popsection");
extern const char text[] __attribute__((visibility("hidden")));
unsigned blob(unsigned x) { return text[0] - '0'; }\n`,
      "first/other.h": "",
      "second/sub/value.h": "#define VALUE 1\n",
      text: "1",
      "Main.lean": `@[extern "value"] opaque value : UInt32 → UInt32
@[extern "blob"] opaque blob : UInt32 → UInt32
def main := IO.print s!"{value 0} {blob 0}"\n`,
    });
    const output = async () => execFileSync(join((await buildClone(dir)).clone, ".lake/build/bin/app")).toString();
    assert.equal(await output(), "1 1");
    commitAll(writeFiles(dir, { "first/sub/value.h": "#define VALUE 2\n", text: "3" }));
    assert.equal(await output(), "2 3");
  });
});
