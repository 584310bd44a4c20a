// A team's day with real Lake, in shallow clones: two pushes to a pull request, a stacked one, a queue run that does
// not land and one that does, `main`, and a laptop. The test asserts on it, and the benchmark counts it.
import assert from "node:assert/strict";
import { appendFileSync, cpSync, existsSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { MAIN_PUSH, mergeQueue, pullRequest } from "../access/issuer.js";
import { createMachine } from "../support/commands.js";
import { realLean, runLake } from "../support/real-lake.js";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { commitAll, git } from "../support/stand-in-lake/index.js";
import { tokenService } from "./documented-rules.js";
import { createJob } from "./run-action.js";

/** A chain of five modules and a bystander. They import no library, so each compiles at once. */
export function writeDay() {
  const origin = writeFiles(scratchDir(), {
    "lean-toolchain": `leanprover/lean4:v${realLean}\n`,
    ".gitignore": ".lake\nlake-manifest.json\n",
    "lakefile.toml": 'name = "day"\ndefaultTargets = ["Day"]\n[[lean_lib]]\nname = "Day"\nglobs = ["Day.+"]\n',
    "Day/Side.lean": "prelude\naxiom side : Prop\n",
  });
  for (let n = 0; n < 5; n++)
    writeFiles(origin, { [`Day/M${n}.lean`]: `prelude\n${n > 0 ? `import Day.M${n - 1}\n` : ""}axiom a${n} : Prop\n` });
  const morning = commitAll(origin);

  function commit(branch, parent, file, line) {
    git(origin, "switch", "--quiet", "--force-create", branch, parent);
    appendFileSync(join(origin, file), `${line}\n`);
    return commitAll(origin);
  }
  const first = commit("first-push", morning, "Day/M1.lean", "axiom feature : Prop");
  const second = commit("second-push", first, "README.md", "Says what the feature is.");
  const stacked = commit("stacked", second, "Day/M3.lean", "axiom more : Prop");
  const dropped = commit("dropped", morning, "Day/Side.lean", "axiom dropped : Prop");
  const landed = git(origin, "commit-tree", `${second}^{tree}`, "-p", morning, "-p", second, "-m", "Merge");
  git(origin, "branch", "landed", landed);

  // `folder` names the copy of `.lake` that actions/cache would save, and `falls` those that it would try after that one.
  const jobs = [
    { name: "main in the morning", sha: morning, claims: MAIN_PUSH, folder: "main" },
    { name: "first push", sha: first, claims: pullRequest(1), folder: "pr-1", falls: ["main"] },
    { name: "second push", sha: second, claims: pullRequest(1), folder: "pr-1" },
    {
      name: "stacked pull request",
      sha: stacked,
      claims: pullRequest(2),
      inputs: { pr: "1" },
      folder: "pr-2",
      falls: ["main"],
    },
    {
      name: "dropped queue run",
      sha: dropped,
      claims: mergeQueue({ sha: dropped }),
      folder: "queue-1",
      falls: ["main"],
    },
    { name: "queue", sha: landed, claims: mergeQueue({ sha: landed }), folder: "queue-2", falls: ["main"] },
    { name: "main", sha: landed, claims: MAIN_PUSH, folder: "main" },
  ];
  return { origin, jobs, morning, stacked, dropped, landed };
}

export function shallowClone(origin, sha, dir = scratchDir()) {
  git(dir, "init", "--quiet");
  git(dir, "fetch", "--quiet", "--depth=1", pathToFileURL(origin).href, sha);
  git(dir, "checkout", "--quiet", sha);
  return dir;
}

const compiledBy = async (machine, dir) => (await runLake(machine, dir, "build")).match(/\] Built /g)?.length ?? 0;

/** By job, how many modules Lake compiled. */
export async function playWithCache(t, { issuer, server }, { origin, jobs, landed }) {
  const compiled = {};
  for (const { name, sha, claims, inputs } of jobs) {
    const [dir, runner] = [shallowClone(origin, sha), createMachine({ lake: "real" })];
    const env = { ...runner.env, ...(await tokenService(t, issuer, { ...claims, sha })) };
    const job = createJob(dir, { url: server.url, strict: "true", ...inputs }, { env });
    const steps = [await job.main()];
    compiled[name] = await compiledBy(runner, dir);
    steps.push(await job.post());
    for (const { status, log } of steps) assert.ok(status === 0 && !/warning/.test(log), `${name}: ${log}`);
  }
  const [laptop, dir] = [createMachine({ server, lake: "real" }), shallowClone(origin, landed)];
  await laptop.json(dir, ["get"]);
  return { ...compiled, laptop: await compiledBy(laptop, dir) };
}

/** The same with a copy of `.lake` for each branch. The laptop has the morning's, since it cannot reach those. */
export async function playWithFolders({ origin, jobs, landed }) {
  const [saved, machine, compiled] = [scratchDir(), createMachine({ lake: "real" }), {}];
  for (const { name, sha, folder, falls = [] } of [...jobs, { name: "laptop", sha: landed, folder: "laptop" }]) {
    const dir = shallowClone(origin, sha);
    const found = [folder, ...falls].map((it) => join(saved, it)).find(existsSync);
    if (found) cpSync(found, join(dir, ".lake"), { recursive: true, preserveTimestamps: true });
    compiled[name] = await compiledBy(machine, dir);
    for (const copy of name === jobs[0].name ? [folder, "laptop"] : [folder])
      cpSync(join(dir, ".lake"), join(saved, copy), { recursive: true, preserveTimestamps: true });
  }
  return compiled;
}
