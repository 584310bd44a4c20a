// A key cannot cover all that Lake hashes. Where it does not, only Lake's word makes a hit, and a good build stays.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { serverPerFile } from "../e2e/fixtures.js";
import { createMachine } from "../support/commands.js";
import { needsLean, realLean, runLake } from "../support/real-lake.js";
import { scratchDir, writeFiles } from "../support/scratch.js";

const server = await serverPerFile();
const newMachine = (env) => createMachine({ server, lake: "real", env });
const checkoutOf = (files) =>
  writeFiles(scratchDir(), { "lean-toolchain": `leanprover/lean4:v${realLean}\n`, ...files });

async function publish(files, env) {
  const { status, stdout, stderr } = await newMachine(env).run(checkoutOf(files), ["build"]);
  assert.equal(status, 0, stdout + stderr);
}

async function assertKept(dir, modules) {
  const machine = newMachine();
  await runLake(machine, dir, "build");
  const { restored, upToDate } = await machine.json(dir, ["get"]);
  assert.deepEqual([restored, upToDate], [0, modules]);
  await runLake(machine, dir, "build", "--no-build");
}

describe("get", needsLean(29), () => {
  test("counts a build for a lakefile that reads a variable only where Lake accepts it", async () => {
    const files = {
      "lakefile.lean": `import Lake
open Lake DSL
package moody
def onServer : Bool := run_io return (← IO.getEnv "DEMO_ON_CI").isSome
@[default_target] lean_lib App where
  moreLeanArgs := if onServer then #["-DautoImplicit=false"] else #[]
`,
      "App.lean": "def a := 1\n",
    };
    const onServer = { DEMO_ON_CI: "1" };
    await publish(files, onServer);
    assert.equal((await newMachine(onServer).json(checkoutOf(files), ["get"])).restored, 1);

    const dir = checkoutOf(files);
    assert.equal((await newMachine().json(dir, ["status"])).unconfirmed, 1);
    const { restored, missed } = await newMachine().json(dir, ["get"]);
    assert.deepEqual([restored, missed.map(({ code }) => code)], [0, ["lake-refuses"]]);
    await assertKept(dir, 1);
  });

  test("keeps what was built against newer C code than the cache has", async () => {
    const withIncrement = (n) => ({
      "lakefile.lean": `import Lake
open Lake DSL
package counting
extern_lib libnum pkg := do
  let o ← buildO (pkg.buildDir / "num.o") (← inputTextFile (pkg.dir / "num.c")) #[] #["-fPIC"]
  buildStaticLib (pkg.staticLibDir / nameToStaticLib "num") #[o]
@[default_target] lean_lib App where
  precompileModules := true
`,
      "num.c": `unsigned num(unsigned x) { return x + ${n}; }\n`,
      "App/Num.lean": '@[extern "num"] opaque num : UInt32 → UInt32\n',
      "App.lean": "import App.Num\n#eval num 1\n",
    });
    await publish(withIncrement(1));
    await assertKept(checkoutOf(withIncrement(2)), 2);
  });
});
