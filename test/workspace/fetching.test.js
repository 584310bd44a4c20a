// What Lake and elan fetch before a build: where a checkout stands, what is pending, and what the user is told.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { chmodSync, existsSync, mkdirSync } from "node:fs";
import { delimiter, join } from "node:path";
import { test } from "node:test";
import { materialise } from "#client/lake/config/materialise.js";
import { readWorkspace } from "#client/lake/config/packages.js";
import { pendingFetch, readHead } from "#client/lake/config/pins.js";
import { findHost } from "#client/lake/host.js";
import { findLake } from "#client/lake/lake.js";
import { pendingDownloads } from "#client/lake/prebuilt.js";
import { createMachine } from "../support/commands.js";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { git } from "../support/stand-in-lake/index.js";

const standing = (dir, rev) => pendingFetch({ name: "dep", git: { dir, rev } })?.code;
const hasReftable = spawnSync("git", ["init", "--ref-format=reftable", scratchDir()]).status === 0;
const needsShell = { skip: process.platform === "win32" };

for (const [format, flags, skip] of [
  ["packed refs", [], false],
  ["reftables", ["--ref-format=reftable"], !hasReftable && "needs git 2.45"],
]) {
  test(`with ${format}, a checkout is at its pin only if git says so`, { skip }, () => {
    const dir = scratchDir();
    git(dir, "init", "--quiet", ...flags);
    assert.equal(standing(dir, "a".repeat(40)), "off-pin", "a failed fetch leaves no HEAD");
    git(dir, "commit", "--quiet", "--allow-empty", "--message=Start");
    git(dir, "pack-refs", "--all");
    const pin = git(dir, "rev-parse", "HEAD");
    assert.deepEqual([standing(dir, pin), standing(dir, "a".repeat(40))], [undefined, "off-pin"]);

    const inner = join(dir, "inner");
    mkdirSync(join(inner, ".git"), { recursive: true });
    assert.equal(readHead(inner), undefined, "the enclosing repository does not answer");
  });
}

function projectWith(dependencies, lean = "4.37.0") {
  const packages = Object.entries(dependencies).map(([name, { scope }]) => ({ type: "git", name, scope, rev: "a" }));
  const files = Object.entries(dependencies).flatMap(([name, { file, text }]) =>
    file ? [[`.lake/packages/${name}/${file}`, text]] : [],
  );
  return writeFiles(scratchDir(), {
    "lean-toolchain": `leanprover/lean4:v${lean}\n`,
    "lakefile.toml": 'name = "app"\n',
    "lake-manifest.json": JSON.stringify({ version: "1.1.0", packages }),
    ...Object.fromEntries(files),
  });
}

test("the pending downloads are those that Lake would try", async () => {
  const toml = (more) => ({ file: "lakefile.toml", text: `name = "d"\n${more}` });
  const dependencies = {
    release: toml("preferReleaseBuild = true"),
    service: {
      file: "lakefile.lean",
      text: "package d where\n  downloadCacheService := `ours\ncache_service ours where\n  kind := .s3\nlean_lib D\n",
    },
    reservoir: { ...toml(""), scope: "leanprover" },
    other: { ...toml(""), scope: "acme" },
  };
  const pending = async (root, env = {}, lakeArgs = []) =>
    pendingDownloads((await readWorkspace(root, undefined, {}, [])).workspace, { env, lakeArgs })
      .map(({ prebuilt }) => prebuilt.source)
      .join();
  const root = projectWith(dependencies);
  assert.equal(await pending(root), "release,service,reservoir");
  assert.equal(await pending(root, { LAKE_NO_CACHE: "Yes" }), "");
  assert.equal(await pending(root, {}, ["--no-cache"]), "");
  assert.equal(await pending(root, { LAKE_NO_CACHE: "1", ELAN_TOOLCHAIN: "" }, ["--try-cache"]), "release,service");
  assert.equal(await pending(projectWith({ reservoir: dependencies.reservoir }, "4.12.0")), "");
  mkdirSync(join(root, ".lake/packages/release/.lake/build"), { recursive: true });
  assert.equal(await pending(root), "service,reservoir");
});

/** Like elan's, its `lake` first installs the toolchain. */
function standInElan() {
  const home = scratchDir();
  const toolchain = join(home, "toolchains/leanprover--lean4---v4.37.0");
  const lake = `#!/bin/sh
[ -d '${toolchain}' ] || { echo 'info: downloading lean.tar.zst' >&2; mkdir -p '${toolchain}'; }
echo 'info: dep: cloning https://me:secret@127.0.0.1/dep' >&2\n`;
  writeFiles(home, { "bin/lake": lake, "bin/elan": "#!/bin/sh\nexit 1\n" });
  for (const name of ["lake", "elan"]) chmodSync(join(home, "bin", name), 0o755);
  return { toolchain, env: { ELAN_HOME: home, PATH: join(home, "bin") + delimiter + process.env.PATH } };
}

test("the user is told of a toolchain and of dependencies as they are fetched", needsShell, async () => {
  const [{ env }, root, notes] = [standInElan(), projectWith({ dep: {} }), []];
  const onNote = (note) => notes.push(note);
  await materialise(root, findLake({ env }, undefined, onNote), onNote);
  assert.deepEqual(notes, [
    "Lake is fetching dep.",
    "elan is fetching the toolchain leanprover/lean4:v4.37.0, which may take a few minutes.",
    "elan: downloading lean.tar.zst",
    "Lake: dep: cloning https://127.0.0.1/dep",
  ]);
});

test("doctor reports a toolchain that is not installed, and installs none", needsShell, async () => {
  const { env, toolchain } = standInElan();
  const { stdout } = await createMachine({ lake: "none", env }).run(projectWith({}), ["doctor", "--json"]);
  const { message, fix } = JSON.parse(stdout).checks.find(({ topic }) => topic === "toolchain");
  assert.match(`${message} ${fix}`, /v4\.37\.0 is not installed.*elan toolchain install/);
  assert.ok(!existsSync(toolchain));
});

test("on macOS, native builds for two deployment targets are kept apart", () => {
  const compilerFor = (system, MACOSX_DEPLOYMENT_TARGET) =>
    findHost(
      { name: "leanprover/lean4:v4.34.0" },
      { ELAN_HOME: scratchDir(), MACOSX_DEPLOYMENT_TARGET },
      system,
    ).lakeCompiler();
  assert.equal(new Set([undefined, "13.0", "14.0"].map((it) => compilerFor("darwin", it))).size, 3);
  assert.equal(compilerFor("linux", "13.0"), compilerFor("linux", undefined));
});
