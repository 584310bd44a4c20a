import assert from "node:assert/strict";
import { chmodSync, mkdirSync, readFileSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "node:test";
import { computeKeys } from "#client/commands/keys.js";
import { materialise } from "#client/lake/config/materialise.js";
import { checkoutProblem } from "#client/lake/config/pins.js";
import { findLake } from "#client/lake/lake.js";
import { needs } from "../support/needs.js";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { commitAll, git } from "../support/stand-in-lake/index.js";
import { gitEntry, LAKEFILE, load, manifest, pathEntry, project, rev, scriptedLake } from "./projects.js";

describe("the lake program", { skip: process.platform === "win32" && "needs shell scripts as programs" }, () => {
  function install(scripts) {
    const home = scratchDir();
    for (const [name, script] of Object.entries(scripts)) {
      writeFiles(home, { [`bin/${name}`]: `#!/bin/sh\n${script}\n` });
      chmodSync(join(home, "bin", name), 0o755);
    }
    return { home, env: { PATH: join(home, "bin"), ELAN_HOME: scratchDir() } };
  }

  test("gets its arguments as they are, and its status is a result", async () => {
    const { home, env } = install({ lake: 'printf "%s|" "$@"; echo oops >&2; exit 3', lean: "echo lean" });
    const lake = findLake({ env });
    assert.deepEqual(await lake.run(["a b", "$HOME;*"], home), { status: 3, stdout: "a b|$HOME;*|", stderr: "oops\n" });
    assert.equal((await lake.runLean([], home)).stdout, "lean\n");
    assert.equal((await lake.run([], join(home, "absent"))).status, 127);
  });

  test("is found in elan's folder, and never by a relative PATH entry", () => {
    const { home, env } = install({ lake: "" });
    assert.notEqual(findLake({ env: { PATH: "", ELAN_HOME: home } }), undefined);
    assert.equal(findLake({ env: { ...env, PATH: join("../".repeat(30), env.PATH) } }), undefined);
  });

  test("run visibly, gives its status as a shell would", async () => {
    const { home, env } = install({ lake: 'printf "$1" > said; [ "$2" = stop ] && kill $$; exit 4' });
    assert.equal(await findLake({ env, lakeArgs: [] }).build(home), 4);
    assert.equal(readFileSync(join(home, "said"), "utf8"), "build");
    assert.equal(await findLake({ env, lakeArgs: ["stop"] }).build(home), 143);
  });

  test("gets the flags that load the user's workspace with every call, and git's settings but not its repository", async () => {
    const { home, env } = install({ lake: 'printf "%s|" "$@" "$GIT_DIR$GIT_WORK_TREE" "$GIT_SSH_COMMAND"' });
    const inHook = { ...env, GIT_DIR: "/a/.git", GIT_WORK_TREE: "/a", GIT_SSH_COMMAND: "ssh -i key" };
    const lakeArgs = ["Foo", "-K", "a=b c", "--wfail", "-K=d", "-o", "-Kfile", "--reconfigure", "--packages", "p.json"];
    const { stdout } = await findLake({ env: inHook, lakeArgs }).run(["resolve-deps"], home);
    assert.equal(stdout, "-Ka=b c|-Kd|-R|--packages=p.json|resolve-deps||ssh -i key|");
  });

  test("is asked no question that would make it move or clone a dependency", async () => {
    const { env } = install({ lake: "echo ran" });
    const root = project({ "lake-manifest.json": manifest(gitEntry("dep", 1)) });
    const ask = () => findLake({ env }).run(["build", "--no-build"], root);
    assert.match((await ask()).stderr, /would first clone dep/);
    writeFiles(root, { ".lake/packages/dep/.git/HEAD": rev(2) });
    assert.match((await ask()).stderr, /would first check out the pinned revision of dep/);
    writeFiles(root, { ".lake/packages/dep/.git/HEAD": rev(1) });
    assert.equal((await ask()).stdout, "ran\n");
  });

  test("a home that cannot be entered holds no login and no override", async () => {
    // A link to itself stops root too.
    const closed = join(scratchDir(), "home");
    symlinkSync(closed, closed);
    const env = { ELAN_HOME: join(closed, ".elan"), XDG_CONFIG_HOME: closed, LAKE_CACHE_URL: "http://127.0.0.1:1" };
    const keys = await computeKeys({ cwd: project({ "Demo.lean": "" }), env: { ...env, XDG_CACHE_HOME: closed } });
    assert.equal(keys.modules.length, 1);
  });
});

test("the options of a `require` count as those that Lake will keep", async () => {
  const dependency = {
    "dep/lakefile.lean": 'package dep where\n  moreLeanArgs := #[(get_config? arg).getD ""]\nlean_lib Dep',
    "dep/Dep.lean": "",
    "lake-manifest.json": manifest(pathEntry("dep", "dep")),
  };
  const rootWith = (options, more) =>
    project({ ...dependency, "lakefile.lean": `package p\nrequire dep from "dep" ${options}`, ...more });
  const keyWith = async (...how) => (await load(rootWith(...how))).key.Dep;
  const trace = { ".lake/config/1/lakefile.olean.trace": JSON.stringify({ name: "dep", options: { arg: "a b" } }) };
  const kept = await keyWith("", trace);
  assert.notEqual(await keyWith(""), kept);
  for (const literal of [
    'NameMap.empty.insert `arg\n    "a \\\n    b"',
    '({} : Lean.NameMap String) |>.insert `other "c" |>.insert `arg "a b"',
    '.ofList [(`arg, "a b")]',
  ]) {
    assert.equal(await keyWith(`with ${literal}`), kept, literal);
  }

  const lake = scriptedLake(() => ({}));
  await materialise(rootWith('with NameMap.empty.insert `arg "a"'), lake);
  await materialise(rootWith("with computed", trace), lake);
  assert.deepEqual(lake.calls, []);
  await materialise(rootWith("with computed"), lake);
  assert.deepEqual(lake.calls, [["resolve-deps"]]);
});

describe("checkouts", needs({ git: "git" }), () => {
  /** A root that is a repository, with a dependency at its pin. */
  function checkedOut() {
    const root = project({ ".gitignore": ".lake" });
    const dir = writeFiles(join(root, ".lake/packages/dep"), { "Dep.lean": "" });
    for (const folder of [dir, root]) commitAll(folder);
    const [libDir, irDir] = [join(dir, "out/lib"), join(dir, "out/ir")];
    const pkg = { name: "dep", kind: "git", dir, libDir, irDir, git: { dir, rev: git(dir, "rev-parse", "HEAD") } };
    writeFiles(root, {
      "lake-manifest.json": manifest(gitEntry("dep", 1, { rev: pkg.git.rev }), pathEntry("p", "absent")),
    });
    return { root, dir, pkg };
  }

  test("outputs and stray files are no change; an edit or a new source is", async () => {
    const { dir, pkg } = checkedOut();
    writeFiles(dir, { ".lake/packages/x/X.lean": "", "out/lib/Made.lean": "", "notes.txt": "" });
    assert.equal(await checkoutProblem(pkg), undefined);
    writeFiles(dir, { "Dep/New one.lean": "" });
    assert.match((await checkoutProblem(pkg)).message, /local changes \(Dep\/New one\.lean\)/);
    writeFiles(dir, { "Dep.lean": "-- edited" });
    assert.match((await checkoutProblem(pkg)).message, /local changes \(Dep\.lean\)/);
  });

  test("another revision is off the pin, and a path package has none", async () => {
    const { pkg } = checkedOut();
    assert.equal((await checkoutProblem({ ...pkg, git: { ...pkg.git, rev: rev(1) } })).code, "off-pin");
    assert.equal(await checkoutProblem({ ...pkg, kind: "path", git: undefined }), undefined);
  });

  test("git never answers for the enclosing repository", async (t) => {
    const { root, dir, pkg } = checkedOut();
    process.env.GIT_DIR = join(root, ".git");
    t.after(() => delete process.env.GIT_DIR);
    assert.equal(await checkoutProblem(pkg), undefined);
    const atRoot = { ...pkg, git: { dir, rev: git(root, "rev-parse", "HEAD") } };
    rmSync(join(dir, ".git"), { recursive: true });
    assert.equal((await checkoutProblem(atRoot)).code, "unverified-checkout");
    mkdirSync(join(dir, ".git"));
    assert.equal((await checkoutProblem(atRoot)).code, "unverified-checkout");
  });

  test("Lake is run only when a package is not at its pin, and its failure is a warning", async () => {
    const { root, dir } = checkedOut();
    const lake = scriptedLake(() => ({ status: 1, stderr: "info: cloning\nerror: external command 'git' failed\n" }));
    assert.deepEqual(await materialise(root, lake), []);
    git(dir, "checkout", "--quiet", "--detach");
    assert.deepEqual([await materialise(root, lake), lake.calls], [[], []]);
    rmSync(dir, { recursive: true });
    assert.match((await materialise(root, lake))[0], /could not fetch .* 'git' failed/);
    assert.deepEqual(lake.calls, [["resolve-deps"]]);
  });
});

test("without a manifest, Lake is run only if something is required, and the user is told", async () => {
  const lake = scriptedLake(() => ({}));
  assert.deepEqual(await materialise(project({ "lakefile.lean": "package p -- require nothing" }), lake), []);
  assert.deepEqual(lake.calls, []);
  const warnings = await materialise(project({ "lakefile.toml": `${LAKEFILE}[[require]]\nname = "a"` }), lake);
  assert.match(warnings[0], /Lake has written one/);
});
