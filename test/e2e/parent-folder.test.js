// The promise, on random commits: a fresh clone never loses to the parent commit's build folder.
// LAKE_CACHE_TEST_RUNS and LAKE_CACHE_TEST_SEED search further.
import assert from "node:assert/strict";
import { appendFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { fileURLToPath, pathToFileURL } from "node:url";
import fc from "fast-check";
import { get, put } from "#client/index.js";
import { createMachine } from "../support/commands.js";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { commitAll, git, writeProject } from "../support/stand-in-lake/index.js";
import { assertSameOutputs, serverPerFile } from "./fixtures.js";
import { LAKES } from "./lakes.js";

const server = await serverPerFile();
const seed = Number(process.env.LAKE_CACHE_TEST_SEED ?? 1);
const HISTORIES = { "stand-in": 6, real: 1 };

const rewrite = (path, from, to) => writeFileSync(path, readFileSync(path, "utf8").replace(from, to));
const sourceIn = (dir, name) => join(dir, `${name.replace(".", "/")}.lean`);
const definition = ({ isModule }, name) => `${isModule ? "public " : ""}def ${name} := 1\n`;

/** Each makes one commit's change. `pick` is a random number, and `n` is different for every commit. */
const CHANGES = {
  comment: ({ dir, own }, pick, n) => appendFileSync(sourceIn(dir, own(pick).name), `-- remark ${n}\n`),
  proof: ({ dir, own }, pick, n) =>
    appendFileSync(sourceIn(dir, own(pick).name), `private theorem fact${n} : ${n} = ${n} := rfl\n`),
  definition: ({ dir, own }, pick, n) => appendFileSync(sourceIn(dir, own(pick).name), definition(own(pick), `d${n}`)),
  import({ dir, own, modules }, pick) {
    const importer = own(pick);
    const imported = modules[pick % modules.indexOf(importer)];
    rewrite(sourceIn(dir, importer.name), /^(module\n)?/, `$1import ${imported.name}\n`);
  },
  option({ dir }, _, n) {
    const lakefile = join(dir, "lakefile.toml");
    rewrite(lakefile, /^leanOptions = .*\n/m, "");
    rewrite(lakefile, /^name = "Demo"\n/m, `$&leanOptions = { maxRecDepth = ${1000 + n} }\n`);
  },
  library({ dir }, _, n) {
    writeFiles(dir, { [`Extra${n}.lean`]: "" });
    appendFileSync(join(dir, "lakefile.toml"), `\n[[lean_lib]]\nname = "Extra${n}"\n`);
  },
  pin({ dir, far, modules }, pick, n) {
    const edited = [modules[0], { name: "Far.Unused" }][pick % 2];
    const before = git(far, "rev-parse", "HEAD").trim();
    appendFileSync(sourceIn(far, edited.name), pick % 4 < 2 ? `-- remark ${n}\n` : definition(edited, `d${n}`));
    const after = commitAll(far);
    for (const file of ["lakefile.toml", "lake-manifest.json"])
      rewrite(join(dir, file), new RegExp(before, "g"), after);
  },
};

const historyOn = (lake) =>
  fc.record({
    lean: fc.constantFrom(...(lake.lean ? [lake.lean] : ["4.12.0", "4.20.0", "4.24.0", "4.29.0", "4.33.0"])),
    graph: fc.array(fc.array(fc.nat(), { minLength: 1, maxLength: 2 }), { minLength: 4, maxLength: lake.lean ? 4 : 8 }),
    // The lowest modules are `module` files.
    moduleFiles: fc.constantFrom(3, 0, 9),
    changes: fc.shuffledSubarray(Object.keys(CHANGES), { minLength: Object.keys(CHANGES).length }),
    picks: fc.array(fc.nat(999), { minLength: 7, maxLength: 7 }),
    isShallow: fc.boolean(),
  });

let histories = 0;

for (const lake of LAKES) {
  test(`after get, ${lake.name} Lake has no more to do than in the parent's folder`, lake.testOptions, async (t) => {
    const numRuns = Number(process.env.LAKE_CACHE_TEST_RUNS ?? HISTORIES[lake.name]);
    const jobs = { parentsFolder: 0, afterGet: 0, fromNothing: 0 };
    const property = fc.asyncProperty(historyOn(lake), (history) => play(history, lake, jobs));
    await fc.assert(property, { seed, numRuns, endOnFailure: true });
    t.diagnostic(JSON.stringify(jobs));
    assert.ok(
      jobs.parentsFolder > 0 && jobs.parentsFolder < jobs.fromNothing / 2,
      "the commits must spare most modules",
    );
  });
}

async function play(history, lake, jobs) {
  const project = writeFirstCommit(history);
  const { dir } = project;
  const on = (cwd) => ({ cwd, env: createMachine({ server, lake: lake.name }).env, strict: true });
  function clone() {
    const copy = scratchDir();
    git(copy, "clone", "--quiet", ...(history.isShallow ? ["--depth=1"] : []), pathToFileURL(dir).href, ".");
    return copy;
  }
  lake.build(dir);
  await put(on(dir));

  for (const [n, change] of history.changes.entries()) {
    CHANGES[change](project, history.picks[n], n);
    commitAll(dir);
    const inParentsFolder = lake.build(dir).built;

    const fresh = clone();
    const { modules } = await get(on(fresh));
    const afterGet = lake.build(fresh).built;
    const where = `after commit ${n} (${change}): ${JSON.stringify({ inParentsFolder, afterGet, modules })}`;
    assert.ok(afterGet.length <= inParentsFolder.length, `Lake had more to do ${where}`);
    assert.ok(!modules.restored.some((name) => afterGet.includes(name)), `Lake rebuilt a hit ${where}`);

    const bare = clone();
    const fromNothing = lake.build(bare).built;
    assert.ok(fromNothing.includes(project.modules.at(-1).name), `the build failed ${where}`);
    assertSameOutputs(fresh, bare, fromNothing);
    await put(on(fresh));
    jobs.parentsFolder += inParentsFolder.length;
    jobs.afterGet += afterGet.length;
    jobs.fromNothing += fromNothing.length;
  }
}

/** The lowest module lies in a git dependency, beside one that nothing imports. */
function writeFirstCommit({ lean, graph, moduleFiles: moduleFileCount }) {
  const id = ++histories;
  const modules = [[], ...graph].map((_, index) => ({
    name: index === 0 ? "Far.M0" : `Demo.M${index}`,
    isModule: Number(lean.split(".")[1]) >= 24 && index < moduleFileCount,
  }));
  const described = modules.map(({ name, isModule }, index) => {
    const imported = new Set((graph[index - 1] ?? []).map((pick) => modules[pick % index].name));
    const imports = [...imported].map((other) => `${isModule ? "public " : ""}import ${other}`);
    return [name, { isModule, imports }];
  });
  const far = { type: "git", name: `far${id}`, modules: Object.fromEntries([described[0], ["Far.Unused", []]]) };
  const dir = writeProject({
    lean,
    name: `demo${id}`,
    modules: Object.fromEntries(described.slice(1)),
    dependencies: [far],
  });
  commitAll(dir);
  const [{ url }] = JSON.parse(readFileSync(join(dir, "lake-manifest.json"), "utf8")).packages;
  return { dir, far: fileURLToPath(url), modules, own: (pick) => modules[1 + (pick % graph.length)] };
}
