import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { selectResults } from "#client/kinds/module/select.js";

const [root, dependency] = [{ name: "root" }, { name: "dependency" }];

/**
 * `graph` gives each module's imports; `offers` its builds as `"a1"` or `"b1:a1,c2"`, with `*` for the one on disk, `?`
 * for one that only Lake can judge, and `~` for one from other pins. `pinned` lie in a git package.
 */
function select(graph, offers, pinned = []) {
  const modules = new Map();
  for (const [name, imports] of Object.entries(graph)) {
    const pkg = pinned.includes(name) ? dependency : root;
    modules.set(name, {
      name,
      package: pkg,
      imports: imports.map((it) => ({ name: it, module: modules.get(it) })),
      takesOnPin: (imported) => imported.package !== pkg,
    });
  }
  const resultOf = (text) => {
    const [build, imports] = text.replace(/[*?~]/g, "").split(":");
    const flags = { inPlace: text.includes("*"), isCertain: !text.includes("?"), hasOurPins: !text.includes("~") };
    return { build, importBuilds: imports?.split(",") ?? [], trace: () => undefined, ...flags };
  };
  const offered = [...modules].map(([name, module]) => [
    module,
    { results: (offers[name] ?? []).map(resultOf), isAtPin: pinned.includes(name) },
  ]);
  const choices = [...selectResults([...modules.values()], new Map(offered))];
  const describe = ({ build, confirmed, clash }) =>
    clash ? `clashes with ${clash.name}` : build + (confirmed ? "" : "?");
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
  assert.deepEqual(select(CHAIN, offers, ["A"]), { B: "b", C: "c" });
  assert.deepEqual(select(CHAIN, { ...offers, A: ["*?a"] }, ["A"]), { A: "a?", B: "b", C: "c" });
  assert.deepEqual(select(CHAIN, { ...offers, A: ["*?other"] }, ["A"]), { A: "other?", B: "b?", C: "c?" });
  assert.deepEqual(select(CHAIN, { B: ["*?b:a"], C: ["c:b"] }, ["A", "B"]), { B: "b?", C: "c?" });
});

test("a build from other pins is confirmed only beside the imports that it was built against", () => {
  assert.deepEqual(select(CHAIN, { B: ["~b:a"] }, ["A"]), { B: "b?" });
  assert.deepEqual(select(CHAIN, { A: ["a"], B: ["~b:a"] }, ["A"]), { A: "a", B: "b" });
});

test("what Lake may keep is not replaced by a guess, unless that fits more of its imports", () => {
  const graph = { Edited: [], A: [], B: ["Edited", "A"] };
  assert.equal(select(graph, { A: ["*a"], B: ["guess:e2,a", "*mine:e1,a"] }).B, "mine?");
  assert.equal(select(graph, { A: ["?a"], B: ["guess:e2,a", "*mine:e1,other"] }).B, "guess?");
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
