import assert from "node:assert/strict";
import { test } from "node:test";
import { planFiles } from "#client/kinds/file/plan-files.js";
import { fromHex } from "#client/lake/hash.js";

const SETTINGS = "5".repeat(32);
const hashOf = (letter) => letter.repeat(16);
const owner = { declaredName: "app" };
const module = { name: "App" };
const object = { package: owner, path: "/app/App.c.o", type: "object", module };
const library = { package: owner, path: "/app/libApp.a", type: "library" };

function graphWith({ version = "4.33.0", headers = "", mayReadMore = false } = {}) {
  return {
    workspace: { root: "/app", toolchain: { version } },
    at: (path) => [object, library].find((target) => target.path === path),
    moduleOutputAt: (path) => (path === "/app/App.c" ? { module, kind: "c" } : undefined),
    portableName: (path) => `@app/${path.slice("/app/".length)}`,
    settingsOf: () => ({ digest: SETTINGS, isComplete: true }),
    mayReadMore: () => mayReadMore,
    hashReads: () => ({ inPackages: headers ? { digest: headers } : undefined }),
    sysroot: () => "/lean",
  };
}

/** A build whose file hashes as `letter`, made from the file at `input` when that hashed as `inputLetter`. */
function built(letter, input, inputLetter, output = {}) {
  const hash = fromHex(hashOf(inputLetter));
  return {
    file: { sha256: letter.repeat(64) },
    output: { hashes: [hashOf(letter)], settings: SETTINGS, ...output },
    trace: { inputs: [{ caption: input, hash, parts: [] }] },
    inputs: { files: [input], hashes: [hash], folders: [], opaque: [] },
  };
}

const objectFrom = (...how) => built("a", "/app/App.c", ...how);
const libraryFrom = (letter) => built("b", object.path, letter);
const cFile = { sha256: "c".repeat(64), hashes: [hashOf("c")], isConfirmed: true };

function choose(target, { objects = [], libraries = [], source = () => cFile, ...settings }) {
  const plan = planFiles(graphWith(settings), (it) => (it === object ? objects : libraries), source);
  const { result, reason } = plan.choiceOf(target);
  return { result, code: reason?.code };
}

test("of several builds, the one made from the chosen inputs is confirmed", () => {
  const [objects, libraries] = [[objectFrom("c")], [libraryFrom("d"), libraryFrom("a")]];
  assert.deepEqual(choose(library, { objects, libraries }), { result: libraries[1], code: undefined });
});

test("a build of another input is refused", () => {
  assert.deepEqual(choose(object, { objects: [objectFrom("d")] }), { result: undefined, code: "input-changed" });
});

test("a build whose input Lake has yet to make is left for Lake to judge", () => {
  const objects = [objectFrom("c")];
  assert.deepEqual(choose(object, { objects, source: () => undefined }), {
    result: objects[0],
    code: "input-not-built",
  });
});

test("doubt about a module is passed on to all that is made from it", () => {
  const [objects, libraries] = [[objectFrom("c")], [libraryFrom("a")]];
  const source = () => ({ ...cFile, isConfirmed: false });
  assert.deepEqual(choose(library, { objects, libraries, source }), {
    result: libraries[0],
    code: "input-unconfirmed",
  });
});

test("what Lake does not trace refuses a build", () => {
  const otherHeaders = { objects: [objectFrom("c", { headers: "1".repeat(32) })], headers: "2".repeat(32) };
  assert.deepEqual(choose(object, otherHeaders), { result: undefined, code: "untraced-input-changed" });
  const otherFolder = { objects: [objectFrom("c", { workspace: "1".repeat(32) })] };
  assert.deepEqual(choose(object, otherFolder), { result: undefined, code: "other-folder" });
});

test("a build that does not say what it read is refused, unless there was nothing more to read", () => {
  assert.equal(choose(object, { objects: [objectFrom("c")], mayReadMore: true }).code, "unknown-input");
  assert.equal(choose(object, { objects: [objectFrom("c", { reads: [] })], mayReadMore: true }).code, undefined);
});

test("a build with this lakefile comes before one with another", () => {
  const objects = [objectFrom("c", { settings: "6".repeat(32) }), objectFrom("c")];
  assert.deepEqual(choose(object, { objects }), { result: objects[1], code: undefined });
  assert.deepEqual(choose(object, { objects: objects.slice(0, 1) }), { result: objects[0], code: "settings-unknown" });
});

test("under an unknown Lean, a hash that differs only casts doubt on the build in place", () => {
  const objects = [{ ...objectFrom("d"), inPlace: true }];
  assert.deepEqual(choose(object, { objects, version: "4.99.0" }), { result: objects[0], code: "hash-differs" });
  assert.equal(choose(object, { objects: [objectFrom("d")], version: "4.99.0" }).code, "input-changed");
});

test("a target with no build was never uploaded", () => {
  assert.deepEqual(choose(library, {}), { result: undefined, code: "never-uploaded" });
});
