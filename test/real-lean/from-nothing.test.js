// The judge is a build from nothing: for random projects and commits, a fresh clone with the cache must end the same.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import fc from "fast-check";
import { serverPerFile } from "../e2e/fixtures.js";
import { createMachine } from "../support/commands.js";
import { needsLean, realLean, runLake } from "../support/real-lake.js";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { commitAll, git } from "../support/stand-in-lake/index.js";

const server = await serverPerFile();
const toolchain = { "lean-toolchain": `leanprover/lean4:v${realLean}\n`, ".gitignore": ".lake\nwritten.txt\n" };
const dependency = (name, n) => ({
  "lakefile.toml": `name = "${name}"\n[[lean_lib]]\nname = "${name}"\n`,
  [`${name}.lean`]: `#eval IO.println "${name}"\ndef from${name} := ${n}\n`,
});
const under = (folder, files) =>
  Object.fromEntries(Object.entries(files).map(([name, text]) => [`${folder}/${name}`, text]));

/** Each gives, for its `n`th version, a module, the lakefile's lines, other files, and a term for the program to print. */
const FEATURES = {
  Data: (n) => ({
    module:
      '#eval do\n  let text ← IO.FS.readFile ("data/" ++ "limit.txt")\n  IO.println text\n  if text == "2" then throw (.userError "too high")',
    files: { "data/limit.txt": `${n}` },
  }),
  Variable: (n) => ({ module: '#eval IO.getEnv "DEMO_MODE"', env: { DEMO_MODE: n === 0 ? undefined : `mode ${n}` } }),
  Included: (n) => ({
    module: 'def included := include_str "text.txt"',
    files: { "text.txt": `a${"\r".repeat(n)}\n` },
    term: "included.length",
  }),
  Writer: (n) => ({ module: `#eval IO.FS.writeFile "written.txt" "${n}"` }),
  Sorry: (n) => ({ module: `theorem open${n} : False := sorry` }),
  Header: (n) => ({
    module: '@[extern "num"] opaque num : UInt32 → UInt32',
    lakefile: `extern_lib libnum pkg := do
  let o ← buildO (pkg.buildDir / "num.o") (← inputTextFile (pkg.dir / "c" / "num.c")) #["-I", (pkg.dir / "include").toString] #["-fPIC"]
  buildStaticLib (pkg.staticLibDir / nameToStaticLib "num") #[o]`,
    files: {
      "c/num.c": "#include <num.h>\nunsigned num(unsigned x) { return x + NUM; }\n",
      "include/num.h": `#define NUM ${n}\n`,
    },
    term: "num 0",
  }),
  Archive: (n, { dir }) => {
    mkdirSync(join(dir, "vendor"), { recursive: true });
    const object = join(scratchDir(), "vendored.o");
    execFileSync("cc", ["-x", "c", "-fPIC", "-c", "-o", object, "-"], {
      input: `unsigned vendored(unsigned x) { return x + ${n}; }`,
    });
    execFileSync("ar", ["rcsD", join(dir, "vendor/libvendored.a"), object]);
    return {
      module: '@[extern "vendored"] opaque vendored : UInt32 → UInt32',
      link: '"-Lvendor", "-lvendored"',
      term: "vendored 0",
    };
  },
  Custom: (n) => ({
    lakefile: `@[default_target] target shout pkg : System.FilePath := do
  buildFileAfterDep (pkg.buildDir / "shout.txt") (← inputTextFile (pkg.dir / "first.txt")) fun first => do
    createParentDirs (pkg.buildDir / "shout.txt")
    IO.FS.writeFile (pkg.buildDir / "shout.txt") ((← IO.FS.readFile first) ++ (← IO.FS.readFile (pkg.dir / "second.txt")))`,
    files: { "first.txt": "first", "second.txt": `${n}` },
  }),
  ByPath: (n) => ({
    module: "import Near",
    lakefile: 'require Near from "near"',
    files: under("near", dependency("Near", n)),
    term: "fromNear",
  }),
  ByGit: (n, { remote }) => {
    const files = { ...toolchain, ...dependency("Far", n) };
    if (!existsSync(join(remote, "Far.lean")) || readFileSync(join(remote, "Far.lean"), "utf8") !== files["Far.lean"])
      commitAll(writeFiles(remote, files));
    const rev = git(remote, "rev-parse", "HEAD").trim();
    return {
      module: "import Far",
      lakefile: `require Far from git ${JSON.stringify(remote)} @ "${rev}"`,
      term: "fromFar",
    };
  },
};

/** Returns the variables of the build. */
function writeProject(places, versions, precompiles) {
  const features = Object.entries(versions).map(([name, n]) => ({ name, ...FEATURES[name](n, places) }));
  const modules = features.filter(({ module }) => module);
  const loadsNum = precompiles && "Header" in versions;
  const lakefile = [
    `import Lake\nopen Lake DSL\npackage ${places.name}`,
    ...features.flatMap(({ lakefile }) => lakefile ?? []),
    ...modules.map(
      ({ name }) => `lean_lib ${name}${precompiles && name === "Header" ? " where precompileModules := true" : ""}`,
    ),
    `@[default_target] lean_exe app where\n  root := \`Main\n  moreLinkArgs := #[${features.flatMap(({ link }) => link ?? [])}]`,
  ];
  const main = [
    ...modules.map(({ name }) => `import ${name}`),
    loadsNum ? "#eval num 0" : "",
    `def main : IO Unit := IO.println s!"${features.map(({ term }) => (term ? `{${term}} ` : "")).join("")}"`,
  ];
  writeFiles(places.dir, {
    ...toolchain,
    ...Object.assign({}, ...features.map(({ files }) => files)),
    ...Object.fromEntries(modules.map(({ name, module }) => [`${name}.lean`, `${module}\n`])),
    "lakefile.lean": `${lakefile.join("\n")}\n`,
    "Main.lean": `${main.join("\n")}\n`,
  });
  return Object.assign({}, ...features.map(({ env }) => env));
}

function outcomeOf(dir, { status, stdout, stderr }) {
  const read = (name) => (existsSync(join(dir, name)) ? readFileSync(join(dir, name), "utf8") : undefined);
  const program = join(dir, ".lake/build/bin/app");
  return {
    status,
    messages: (stdout + stderr)
      .split("\n")
      .filter((line) => /^(info|warning|error): \S+\.lean:/.test(line))
      .sort(),
    files: ["written.txt", ".lake/build/shout.txt"].map(read),
    output: status === 0 ? execFileSync(program, { encoding: "utf8" }) : undefined,
  };
}

const names = Object.keys(FEATURES);
const history = fc.record({
  features: fc.shuffledSubarray(names, { minLength: 5, maxLength: 7 }),
  precompiles: fc.boolean(),
  commits: fc.array(fc.uniqueArray(fc.nat(4), { minLength: 1, maxLength: 2 }), { minLength: 2, maxLength: 2 }),
});

const onLinux =
  process.platform === "linux" ? needsLean(33) : { skip: "its archives and link arguments are for Linux" };

test("a fresh clone with the cache ends as a build from nothing does", onLinux, async () => {
  let [projects, restored] = [0, 0];
  async function check({ features, precompiles, commits }) {
    const places = { name: `project${projects++}`, dir: scratchDir(), remote: scratchDir() };
    const versions = Object.fromEntries(features.map((name) => [name, 0]));
    for (const changes of [[], ...commits]) {
      for (const at of changes) versions[features[at]]++;
      const env = writeProject(places, versions, precompiles);
      const newMachine = () => createMachine({ server, lake: "real", env: { LAKE_CACHE_DIR: scratchDir(), ...env } });
      await runLake(newMachine(), places.dir, "-R", "update");
      commitAll(places.dir);
      const [cached, plain] = [scratchDir(), scratchDir()];
      for (const clone of [cached, plain]) git(clone, "clone", "--quiet", places.dir, ".");
      // The first commit fills the cache, and has nothing to restore.
      const built = await newMachine().run(cached, ["build"]);
      if (changes.length > 0) {
        restored += Number(/(\d+) restored/.exec(built.stdout)?.[1]);
        assert.deepEqual(outcomeOf(cached, built), outcomeOf(plain, await newMachine().lake(plain, ["build"])));
      } else assert.equal(built.status, 0, built.stdout + built.stderr);
      for (const clone of [cached, plain]) rmSync(clone, { recursive: true });
    }
  }
  const [seed, numRuns] = [process.env.FROM_NOTHING_SEED ?? 22, process.env.FROM_NOTHING_RUNS ?? 2].map(Number);
  await fc.assert(fc.asyncProperty(history, check), { seed, numRuns, endOnFailure: true });
  assert.ok(restored > 0, "Nothing was restored, so nothing was tested.");
});
