import assert from "node:assert/strict";
import { test } from "node:test";
import { parseOleanHeader } from "#client/lake/traces/olean-header.js";
import { lakeVersion } from "#client/lake/versions.js";
import { createMachine } from "../support/commands.js";
import { copyProject, wouldRebuild } from "../support/stand-in-lake/index.js";
import { sharedServer, uploadedProject } from "./support/fixtures.js";

const server = sharedServer();

const headerOf = (format, version) =>
  parseOleanHeader(
    Buffer.from(`olean${String.fromCharCode(format)}\x01${version.padEnd(33, "\0")}${"a".repeat(48)}`, "latin1"),
  );

test("format 4 states its version as formats 2 and 3 do", () => {
  assert.deepEqual(headerOf(4, "4.37.0"), { format: 4, version: "4.37.0", githash: "a".repeat(40) });
});

test("an unknown format or version counts as the newest, with cautious settings", () => {
  const newest = lakeVersion("4.37.0");
  const cautious = { isKnown: false, isFileHashExact: false, isFormulaExact: false };
  for (const version of [headerOf(5, "4.33.0").version, "4.99.0", "5.0.0"]) {
    assert.deepEqual(lakeVersion(version), { ...newest, ...cautious }, version);
  }
  assert.equal(lakeVersion(headerOf(1, "").version).formula, "early");
});

test("get and doctor name an unknown Lean once, and a known one never", async () => {
  for (const [lean, mentions] of [
    ["4.99.0", 1],
    ["4.33.0", 0],
  ]) {
    const dir = copyProject(await uploadedProject(server, { lean }));
    const machine = createMachine({ server });
    for (const command of ["get", "doctor"]) {
      const { stdout, stderr } = await machine.run(dir, [command]);
      assert.equal((stdout + stderr).split(`does not know Lean ${lean}`).length - 1, mentions, `${command} on ${lean}`);
    }
    assert.deepEqual(wouldRebuild(dir), []);
  }
});
