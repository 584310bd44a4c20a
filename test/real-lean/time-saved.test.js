import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { test } from "node:test";
import { serverPerFile } from "../e2e/fixtures.js";
import { createMachine } from "../support/commands.js";
import { needsLean, realLean, runLake } from "../support/real-lake.js";
import { scratchDir, writeFiles } from "../support/scratch.js";

const server = await serverPerFile();
const newMachine = () => createMachine({ server, lake: "real", env: { LAKE_CACHE_DIR: scratchDir() } });
const files = {
  "lean-toolchain": `leanprover/lean4:v${realLean}\n`,
  "lakefile.toml": 'name = "timed"\ndefaultTargets = ["T"]\n[[lean_lib]]\nname = "T"\nroots = ["A", "B"]\n',
  "A.lean": "def a := 1\n",
  "B.lean": "import A\n#eval IO.sleep 1500\n",
};
const checkOut = (changes) => writeFiles(scratchDir(), { ...files, ...changes });

test("times are those that Lake reports, and those of a copied build stay unknown", needsLean(29), async () => {
  const built = checkOut();
  const output = await runLake(newMachine(), built, "build");
  const [a, b] = [...output.matchAll(/Built \w \(([\d.]+)(m?s)\)/g)].map(
    ([, n, unit]) => n / (unit === "s" ? 1 : 1000),
  );

  const copy = scratchDir();
  cpSync(built, copy, { recursive: true });
  await newMachine().json(copy, ["put", "--scope", "copied"]);
  const untimed = await newMachine().json(checkOut(), ["get", "--scope", "copied"]);
  assert.deepEqual([untimed.restored, untimed.savedSeconds], [2, undefined]);

  await newMachine().json(built, ["put"]);
  const clone = checkOut();
  const { savedSeconds } = await newMachine().json(clone, ["get"]);
  // Lake cuts a time above ten seconds down to whole ones, and rounds others in its own way.
  assert.ok(savedSeconds >= 1.5 && Math.abs(savedSeconds - a - b) < 2.2, `${savedSeconds} against ${a} + ${b}`);
  assert.equal(await server.metric("lake_cache_saved_seconds_total"), savedSeconds);
  assert.equal((await newMachine().json(clone, ["get"])).savedSeconds, undefined);

  // A download that is uploaded under another key keeps its time.
  const lakefile = { "lakefile.toml": `${files["lakefile.toml"]}[[lean_lib]]\nname = "Other"\nroots = []\n` };
  assert.equal((await newMachine().json(writeFiles(clone, lakefile), ["put"])).uploaded, 2);
  assert.equal((await newMachine().json(checkOut(lakefile), ["status"])).savedSeconds, savedSeconds);

  const { stdout } = await newMachine().run(checkOut({ "B.lean": "import A\n" }), ["get"]);
  assert.match(stdout, / Saved [\d.]+ s of compile time\.\n.*\n {2}B misses: B.lean changed \(last took [\d.]+ s\)$/m);
});
