// A team upgrades one machine at a time, so either client must work with either server and the other's uploads.
import assert from "node:assert/strict";
import { test } from "node:test";
import { copyProject, editModule } from "../support/stand-in-lake/index.js";
import { buildProject, lake, MODULES } from "./project.js";
import { released, today } from "./versions.js";

const project = await buildProject();

for (const [host, writer, readers] of [
  [today, released, [released, today]],
  [today, today, [released]],
  [released, today, [released, today]],
  [released, released, [today]],
]) {
  const who = readers.map(({ name }) => name).join(" and ");
  test(`on the ${host.name} server, the ${writer.name} client's signed upload serves the ${who} client`, async (t) => {
    const server = await host.serve(t);
    const { signingKey, publicKey } = await writer.machine().json(project.dir, ["keygen"]);
    await project.upload(writer.machine({ server, lake, env: { LAKE_CACHE_SIGNING_KEY: signingKey } }));

    for (const reader of readers) {
      const machine = reader.machine({ server, lake, env: { LAKE_CACHE_TRUSTED_KEYS: publicKey } });
      const checkout = await project.restore(machine);
      const { uploaded, present } = await machine.json(checkout, ["put"], { LAKE_CACHE_TRUSTED_KEYS: undefined });
      assert.deepEqual([uploaded, present], [0, MODULES.length]);

      const edited = copyProject(project.dir);
      editModule(edited, "Demo.Top", "def more : Nat := 2");
      const { restored, missed } = await machine.json(edited, ["get", "--strict"]);
      assert.equal(restored, MODULES.length - 1);
      assert.deepEqual(
        missed.map(({ module, code }) => [module, code]),
        [["Demo.Top", "source-changed"]],
      );
    }
  });
}
