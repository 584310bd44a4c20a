import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { generateKeys } from "#client/settings/signing.js";
import { createMachine } from "../support/commands.js";
import { writeFiles } from "../support/scratch.js";
import { build, copyProject, editModule } from "../support/stand-in-lake/index.js";
import { builtProject, sharedServer, uploadedProject } from "./support/fixtures.js";

const server = sharedServer();
const why = (dir, target, env) => createMachine({ server, lake: "none", env }).json(dir, ["why", target]);
const rewrite = (dir, file, from, to) =>
  writeFileSync(join(dir, file), readFileSync(join(dir, file), "utf8").replace(from, to));

test("a hit says which kind it is, by name or by file", async () => {
  const origin = await uploadedProject(server);
  assert.equal((await why(origin, "Demo.Top")).code, "up-to-date");
  assert.equal((await why(copyProject(origin), "Demo/Top.lean")).code, "cached");
  assert.equal((await createMachine({ server }).run(origin, ["why", "Demo"])).status, 2);
});

test("an edit is traced down the imports, and get says what Lake will compile and what it may", async () => {
  const dir = copyProject(await uploadedProject(server));
  editModule(dir, "Demo.Base", "def edited := 1");
  assert.equal((await why(dir, "Demo.Base")).code, "source-changed");
  const { chain, rootCause } = await why(dir, "Demo.Top");
  assert.deepEqual(chain, ["Demo.Top", "Demo.Middle", "Demo.Base"]);
  assert.deepEqual(rootCause, { module: "Demo.Base", code: "source-changed", reason: "Demo/Base.lean changed" });
  const { stdout } = await createMachine({ server }).run(dir, ["get"]);
  assert.match(stdout, /^Lake will compile 1 module, and perhaps 2 more\.\n25% hit rate/);
  assert.match(stdout, /\n {2}Demo.Base misses: Demo\/Base.lean changed\n/);
});

test("the chain goes on through imports whose new build is in the cache", async () => {
  const dir = await uploadedProject(server);
  editModule(dir, "Demo.Base", "def edited := 1");
  build(dir, { targets: ["+Demo.Middle"] });
  await createMachine({ server }).json(dir, ["put"]);
  const { chain, rootCause } = await why(copyProject(dir), "Demo.Top");
  assert.deepEqual([chain, rootCause.code], [["Demo.Top", "Demo.Middle", "Demo.Base"], "source-changed"]);
});

test("the toolchain, a pin and the lakefile are each named", async () => {
  const dependencies = [{ type: "git", name: "dep", modules: { "Dep.X": [] } }];
  const origin = await uploadedProject(server, {
    dependencies,
    modules: { "Demo.A": ["Dep.X"], "Demo.B": ["Demo.A"] },
  });
  const cases = [
    ["lean-toolchain", "4.24.0", "4.25.0", "toolchain-changed", /from .*4\.24\.0 to .*4\.25\.0/],
    ["lake-manifest.json", /"rev": ?"\w+"/, `"rev": "${"a".repeat(40)}"`, "unconfirmed", /dep moved from \w+ to aaaa/],
    ["lakefile.toml", /^/, 'moreLeanArgs = ["-DmaxRecDepth=9"]\n', "lakefile-changed", /the lakefile of/],
  ];
  for (const [file, from, to, code, words] of cases) {
    const dir = copyProject(origin);
    rewrite(dir, file, from, to);
    const answer = await why(dir, "Demo.B");
    assert.equal(answer.code, code);
    assert.match(answer.reason, words);
  }
});

test("an extra input, a missing signature and a module never uploaded are each named", async () => {
  const files = { "lake-cache.toml": 'extra-inputs = ["data.txt"]\n', "data.txt": "one" };
  const origin = await uploadedProject(server, { files });
  assert.equal(
    (await why(writeFiles(copyProject(origin), { "data.txt": "two" }), "Demo.Base")).code,
    "extra-input-changed",
  );
  const trusting = { LAKE_CACHE_TRUSTED_KEYS: generateKeys().publicKey };
  assert.equal((await why(copyProject(origin), "Demo.Top", trusting)).code, "unsigned");
  assert.equal((await why(copyProject(builtProject()), "Demo.Top")).code, "never-uploaded");
});

test("an import with other bytes is named, and so is one that Lake must still build", async () => {
  const origin = await uploadedProject(server);
  const admin = createMachine({ server });
  const { key } = (await admin.json(origin, ["keys", "Demo.Base"])).modules[0];
  await admin.json(origin, ["purge", "--key", key]);
  const dir = copyProject(origin);
  const doubtful = await why(dir, "Demo.Top");
  assert.deepEqual([doubtful.code, doubtful.chain], ["unconfirmed", ["Demo.Top", "Demo.Middle", "Demo.Base"]]);

  build(dir, { targets: ["+Demo.Base"], salt: "elsewhere" });
  const clashing = await why(dir, "Demo.Middle");
  assert.equal(clashing.code, "incoherent-import");
  assert.match(clashing.reason, /other bytes of Demo.Base/);
});
