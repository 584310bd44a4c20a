import assert from "node:assert/strict";
import { chmodSync, mkdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "node:test";
import { materialise } from "#client/lake/config/materialise.js";
import { checkoutProblem } from "#client/lake/config/pins.js";
import { findLake, runLakeVisibly } from "#client/lake/program.js";
import { needs } from "../support/needs.js";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { commitAll, git } from "../support/stand-in-lake/index.js";
import { gitEntry, LAKEFILE, manifest, pathEntry, project, rev, scriptedLake } from "./projects.js";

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
    const lake = findLake(env);
    assert.deepEqual(await lake.run(["a b", "$HOME;*"], home), { status: 3, stdout: "a b|$HOME;*|", stderr: "oops\n" });
    assert.equal((await lake.runLean([], home)).stdout, "lean\n");
    assert.equal((await lake.run([], join(home, "absent"))).status, 127);
  });

  test("is found in elan's folder, and never by a relative PATH entry", () => {
    const { home, env } = install({ lake: "" });
    assert.notEqual(findLake({ PATH: "", ELAN_HOME: home }), undefined);
    assert.equal(findLake({ ...env, PATH: join("../".repeat(30), env.PATH) }), undefined);
  });

  test("run visibly, gives its status as a shell would", async () => {
    const { home, env } = install({ lake: 'printf "$1" > said; [ "$1" = stop ] && kill $$; exit 4' });
    assert.equal(await runLakeVisibly(["build"], home, env), 4);
    assert.equal(readFileSync(join(home, "said"), "utf8"), "build");
    assert.equal(await runLakeVisibly(["stop"], home, env), 143);
    await assert.rejects(runLakeVisibly([], home, { ...env, PATH: "" }), { code: "no-lake" });
  });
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
