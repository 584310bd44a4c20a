import assert from "node:assert/strict";
import { chmodSync, existsSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { delimiter, join } from "node:path";
import { describe, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { createMachine, startProgram } from "../support/commands.js";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { build, commitAll, editModule, git, wouldRebuild, writeProject } from "../support/stand-in-lake/index.js";
import { builtProject, sharedServer } from "./support/fixtures.js";
import { startProxy } from "./support/proxy.js";

const server = sharedServer();

/** A repository whose commits `v0` to `v2` are all in the cache. `v0` has no lake-cache.toml. */
async function publishedHistory(url = server.url) {
  const origin = writeFiles(builtProject(), { ".gitignore": ".lake\n" });
  for (const version of [0, 1, 2]) {
    if (version > 0) editModule(writeFiles(origin, { "lake-cache.toml": `url = "${url}"\n` }), "Demo.Base");
    build(origin);
    await createMachine({ server }).json(origin, ["put"]);
    git(origin, "tag", `v${version}`, commitAll(origin));
  }
  return origin;
}

/** A clone, by a user who is logged in to `url` and whose Lake must never be started. */
async function cloneWithHooks(origin, { url = server.url, prepare } = {}) {
  const [dir, programs] = [scratchDir(), scratchDir()];
  for (const name of ["lake", "lean"])
    chmodSync(join(writeFiles(programs, { [name]: `#!/bin/sh\ntouch "${programs}/ran"\n` }), name), 0o755);
  const machine = createMachine({ lake: "none" });
  machine.env.PATH = programs + delimiter + machine.env.PATH;
  writeFiles(machine.env.LAKE_CACHE_CONFIG_HOME, {
    "logins.json": JSON.stringify({ version: 1, servers: { [url]: { token: server.token } } }),
  });
  git(dir, "clone", "--quiet", origin, ".");
  prepare?.(dir);
  assert.equal((await machine.run(dir, ["init", "--hooks"])).status, 0);

  /** Returns what it printed, once any `get` that it left in the background has ended. */
  async function userGit(...args) {
    const identity = ["-c", "user.name=t", "-c", "user.email=t@example.invalid"];
    const { status, stderr } = await startProgram(["git", ...identity, ...args], { cwd: dir, env: machine.env }).done;
    assert.equal(status, 0, stderr);
    assert.ok(!existsSync(join(programs, "ran")), "a hook started Lake or Lean");
    return stderr;
  }
  return { dir, machine, userGit };
}

async function untilRestored(dir) {
  for (let tries = 0; tries < 300 && wouldRebuild(dir).length > 0; tries++) await sleep(100);
  assert.deepEqual(wouldRebuild(dir), []);
}

describe("git's hooks", { skip: process.platform === "win32" && "its stand-ins are shell scripts" }, () => {
  test("restore after a checkout, a merge, a rebase and in a worktree, also on a commit that names no server", async () => {
    const { dir, userGit } = await cloneWithHooks(await publishedHistory());
    for (const args of [
      ["switch", "-qc", "work", "v0"],
      ["merge", "-q", "v1"],
      ["rebase", "-q", "v2"],
    ]) {
      assert.doesNotMatch(await userGit(...args), /warning|error|failed/);
      await untilRestored(dir);
    }
    const worktree = join(scratchDir(), "tree");
    await userGit("worktree", "add", "-q", "--detach", worktree, "v1");
    await untilRestored(worktree);
    assert.equal(git(dir, "status", "--porcelain"), "");
  });

  test("ask the server once for a rebase of several commits, and not at all for a checkout of files", async (t) => {
    let asked = 0;
    const proxy = await startProxy(t, server, (call, forward) => {
      if (call.path.endsWith("/access")) asked++;
      return forward();
    });
    const { dir, userGit } = await cloneWithHooks(await publishedHistory(proxy.url), { url: proxy.url });
    git(dir, "-c", "core.hooksPath=/dev/null", "switch", "-qc", "work", "v1");
    for (const name of ["a", "b", "c"]) commitAll(writeFiles(dir, { [name]: "" }));
    asked = 0;
    await userGit("checkout", "-q", "--", "a");
    await userGit("rebase", "-q", "v2");
    await untilRestored(dir);
    await sleep(500);
    assert.equal(asked, 1);
  });

  test("let git end while the server hangs, and call on no server that a commit chooses", async (t) => {
    const hang = {};
    hang.promise = new Promise((resolve) => Object.assign(hang, { resolve }));
    let strangerWasAsked = false;
    const slow = await startProxy(t, server, (call, forward) =>
      call.path.endsWith("/lookup") ? hang.promise.then(forward) : forward(),
    );
    const stranger = await startProxy(t, server, (_, forward) => {
      strangerWasAsked = true;
      return forward();
    });
    const origin = await publishedHistory(slow.url);
    git(origin, "switch", "-qc", "stranger");
    commitAll(writeFiles(origin, { "lake-cache.toml": `url = "${stranger.url}"\n` }));
    git(origin, "switch", "-q", "main");
    const { dir, userGit } = await cloneWithHooks(origin, { url: slow.url });
    let said = await userGit("switch", "-q", "--detach", "v1");
    assert.match(said, /in the background/);
    hang.resolve();
    await untilRestored(dir);

    said = await userGit("switch", "-q", "stranger");
    while (!/names another server/.test(said + readFileSync(join(dir, ".git/lake-cache/log"), "utf8")))
      await sleep(100);
    assert.equal(strangerWasAsked, false);
  });

  test("run no program that a repository inside a commit names", async () => {
    const [origin, mark] = [await publishedHistory(), join(scratchDir(), "ran")];
    git(origin, "switch", "-qc", "stranger");
    const config = `[core]\nrepositoryformatversion = 0\nbare = false\nworktree = .\nfsmonitor = "touch '${mark}'; false"\n`;
    writeFiles(writeProject({ name: "inner", modules: { "Inner.A": [] } }, join(origin, "inner")), {
      "lake-cache.toml": "",
      "Inner/A.lean": '#eval IO.FS.readFile "data"\n',
      HEAD: "ref: refs/heads/main\n",
      "objects/keep": "",
      "refs/keep": "",
      config,
    });
    commitAll(origin);
    git(origin, "switch", "-q", "main");
    const { dir, userGit } = await cloneWithHooks(origin);
    await userGit("switch", "-q", "stranger");
    while (readdirSync(join(dir, ".git/lake-cache")).some((name) => name.includes("lock"))) await sleep(100);
    assert.ok(!existsSync(mark));
    git(join(dir, "inner"), "ls-files");
    assert.ok(existsSync(mark), "the bait does not work");
  });

  test("keep the hooks that exist, in core.hooksPath, and leave them as they were", async () => {
    const [folder, marks] = [scratchDir(), scratchDir()];
    const before = {
      "by-name": `#!/bin/sh\ntouch "${marks}/$(basename "$0")"\n`,
      "post-checkout": `#!/usr/bin/env bash\nexec touch "${marks}/shell-$3"\n`,
      "post-merge": `#!${process.execPath}\nrequire("fs").writeFileSync("${marks}/node-" + process.argv[2], "")\n`,
    };
    for (const name of Object.keys(before)) chmodSync(join(writeFiles(folder, before), name), 0o755);
    symlinkSync("by-name", join(folder, "post-rewrite"));
    before["post-rewrite"] = before["by-name"];
    const [prepare, origin] = [(dir) => git(dir, "config", "core.hooksPath", folder), await publishedHistory()];
    const { dir, machine, userGit } = await cloneWithHooks(origin, { prepare });
    await machine.run((await cloneWithHooks(origin, { prepare })).dir, ["init", "--no-hooks"]);
    await userGit("switch", "-qc", "work", "v1");
    await userGit("merge", "-q", "v2");
    await untilRestored(dir);
    await userGit("commit", "-q", "--amend", "-m", "Again");
    assert.deepEqual(readdirSync(marks).sort(), ["node-0", "post-rewrite", "shell-1"]);

    await machine.run(dir, ["init", "--no-hooks"]);
    assert.deepEqual(
      Object.fromEntries(readdirSync(folder).map((name) => [name, readFileSync(join(folder, name), "utf8")])),
      before,
    );
    assert.doesNotMatch(git(dir, "config", "--list", "--local"), /lake-cache\./);
  });
});
