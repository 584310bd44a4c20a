import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { selectBuilds } from "#client/sync/select.js";

const [root, dependency] = [{ name: "root" }, { name: "dependency" }];

/** `graph` gives each module's imports; `offers` its builds as `"a1"` or `"b1:a1,c2"`, with `*` for the one on disk. */
function select(graph, offers, footings = {}) {
  const modules = new Map();
  for (const [name, imports] of Object.entries(graph)) {
    const pkg = name in footings ? dependency : root;
    modules.set(name, { name, package: pkg, imports: imports.map((it) => ({ name: it, module: modules.get(it) })) });
  }
  const candidateOf = (text) => {
    const [build, imports] = text.replace("*", "").split(":");
    return { build, importBuilds: imports?.split(",") ?? [], inPlace: text.includes("*") };
  };
  const offered = [...modules].map(([name, module]) => [
    module,
    { candidates: (offers[name] ?? []).map(candidateOf), footing: footings[name] },
  ]);
  const choices = [...selectBuilds([...modules.values()], new Map(offered))];
  const describe = ({ candidate, confirmed, clash }) =>
    clash ? `clashes with ${clash.name}` : candidate.build + (confirmed ? "" : "?");
  return Object.fromEntries(choices.map(([{ name }, choice]) => [name, describe(choice)]));
}

const CHAIN = { A: [], B: ["A"], C: ["B"] };

test("the build that carries more modules wins, even over the one on disk; a tie keeps the one on disk", () => {
  assert.deepEqual(select(CHAIN, { A: ["*a1", "a2"], B: ["*b1:a1", "b2:a2"], C: ["c2:b2"] }), {
    A: "a2",
    B: "b2",
    C: "c2",
  });
  assert.deepEqual(select(CHAIN, { A: ["a2", "*a1"], B: ["b2:a2", "*b1:a1"] }), { A: "a1", B: "b1" });
});

test("builds that could never be confirmed carry no weight", () => {
  const graph = { A: [], Gone: [], B: ["A"], C: ["A", "Gone"], D: ["C"] };
  const chosen = select(graph, { A: ["a1", "a2"], B: ["b:a2"], C: ["c:a1,gone"], D: ["d:c"] });
  assert.deepEqual(chosen, { A: "a2", B: "b", C: "clashes with A", D: "d?" });
});

test("whatever lies above a module that Lake must build is unconfirmed", () => {
  assert.deepEqual(select(CHAIN, { B: ["b:a"], C: ["c:b"] }), { B: "b?", C: "c?" });
});

test("a git import is taken on its pin when absent, and on its bytes when on disk", () => {
  const offers = { B: ["b:a"], C: ["c:b"] };
  assert.deepEqual(select(CHAIN, offers, { A: "pin" }), { B: "b", C: "c" });
  assert.deepEqual(select(CHAIN, offers, { A: { build: "a" } }), { B: "b", C: "c" });
  assert.deepEqual(select(CHAIN, offers, { A: { build: "other" } }), { B: "b?", C: "c?" });
  assert.deepEqual(select(CHAIN, { C: ["c:b"] }, { A: "pin", B: { build: "b" } }), { C: "c?" });
});

test("over random graphs, confirmed builds fit together, and a whole upload is found among partial ones", () => {
  const picks = fc.array(fc.array(fc.nat(), { maxLength: 3 }), { minLength: 1, maxLength: 12 });
  const uploads = fc.array(fc.array(fc.nat(2), { minLength: 12, maxLength: 12 }), { minLength: 1, maxLength: 4 });
  fc.assert(
    fc.property(picks, uploads, fc.nat(), (importPicks, salts, whole) => {
      const graph = Object.fromEntries(
        importPicks.map((list, n) => [`M${n}`, n === 0 ? [] : list.map((pick) => `M${pick % n}`)]),
      );
      const ids = new Map();
      const offers = {};
      for (const [upload, salt] of salts.entries()) {
        const built = {};
        for (const [n, [name, imports]] of Object.entries(graph).entries()) {
          const below = imports.map((it) => built[it]).join();
          const recipe = `${name} ${salt[n] % 2} ${below}`;
          built[name] = ids.get(recipe) ?? `build${ids.size}`;
          ids.set(recipe, built[name]);
          if (salt[n] < 2 || upload === whole % salts.length)
            offers[name] = [...(offers[name] ?? []), `${built[name]}:${below}`];
        }
      }
      const chosen = select(graph, offers);
      for (const [name, imports] of Object.entries(graph)) {
        assert.ok(offers[name].includes(`${chosen[name]}:${imports.map((it) => chosen[it]).join()}`), name);
      }
    }),
    { seed: 20_261_220, numRuns: 3000 },
  );
});
