// The release's last step, with a local repository for GitHub's and a script for `gh`.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { chmodSync, existsSync, readFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { test } from "node:test";
import { parse } from "yaml";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { commitAll, git } from "../support/stand-in-lake/index.js";

const { jobs } = parse(readFileSync(new URL("../../.github/workflows/release.yml", import.meta.url), "utf8"));
const step = jobs.publish.steps.at(-1);
const PLATFORMS = step.env.PLATFORMS.split(" ");

const GH = `#!/bin/sh
case $2 in
  view) test -e "$PUBLISHED" ;;
  create) test ! -e "$PUBLISHED" && cp -r release "$PUBLISHED" ;;
  upload) cp release/* "$PUBLISHED" ;;
esac`;

function createRepository() {
  const origin = writeFiles(scratchDir(), { "package.json": '{ "version": "1.2.3" }', ".gitignore": "dist\n" });
  commitAll(origin);
  const bin = writeFiles(scratchDir(), { gh: GH });
  chmodSync(join(bin, "gh"), 0o755);
  const published = join(scratchDir(), "published");
  return {
    origin,
    /** The files that the release's SHA256SUMS lists. */
    released: () =>
      existsSync(published) ? readFileSync(join(published, "SHA256SUMS"), "utf8").match(/lake-cache-.*/g) : [],
    publish(platforms, attempt = 1) {
      const cwd = scratchDir();
      git(cwd, "clone", origin, ".");
      const executables = platforms.map((platform) => [`release/lake-cache-1.2.3-${platform}.gz`, platform]);
      writeFiles(cwd, { "dist/clients/lake-cache-1.2.3.cjs": "client", ...Object.fromEntries(executables) });
      const env = {
        PATH: bin + delimiter + process.env.PATH,
        PLATFORMS: step.env.PLATFORMS,
        PUBLISHED: published,
        GITHUB_SHA: git(cwd, "rev-parse", "HEAD").trim(),
        GITHUB_RUN_ATTEMPT: String(attempt),
      };
      const { status, stdout, stderr } = spawnSync("bash", ["-eo", "pipefail", "-c", step.run], {
        cwd,
        env,
        encoding: "utf8",
      });
      return { status, log: stdout + stderr };
    },
  };
}

test("one platform's failure stops neither the others nor the publishing", () => {
  assert.equal(jobs.client.strategy["fail-fast"], false);
  assert.match(jobs.publish.if, /^\$\{\{ !cancelled\(\) \}\}$/);
  assert.equal(PLATFORMS.length, jobs.client.strategy.matrix.os.length);
});

test("a release goes out without a failed platform, names it, and gains it at the next attempt", () => {
  const { origin, publish, released } = createRepository();
  const first = publish(PLATFORMS.slice(1));
  assert.equal(first.status, 0, first.log);
  assert.deepEqual(first.log.match(/(?<=::warning::v1\.2\.3 has no executable for )[\w-]+/g), [PLATFORMS[0]]);
  assert.equal(git(origin, "show", "v1.2.3:dist/clients/lake-cache-1.2.3.cjs"), "client");
  assert.ok(!released().includes(`lake-cache-1.2.3-${PLATFORMS[0]}.gz`));

  const second = publish(PLATFORMS, 2);
  assert.equal(second.status, 0, second.log);
  assert.equal(released().length, PLATFORMS.length + 1);
});

test("nothing is released if every platform failed", () => {
  const { origin, publish, released } = createRepository();
  const { status, log } = publish([]);
  assert.deepEqual([status, released(), git(origin, "tag").trim()], [1, [], ""]);
  assert.match(log, /No platform's client works/);
});

test("another run does not replace the files of a version that was released", () => {
  const { origin, publish, released } = createRepository();
  publish(PLATFORMS.slice(1));
  const before = released();
  assert.match(publish(PLATFORMS).log, /v1\.2\.3 exists/);
  commitAll(writeFiles(origin, { later: "" }));
  assert.match(publish(PLATFORMS, 2).log, /v1\.2\.3 exists/);
  assert.deepEqual(released(), before);
});
