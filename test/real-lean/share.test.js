import assert from "node:assert/strict";
import { existsSync, rmSync } from "node:fs";
import { join } from "node:path";
import { after, describe, test } from "node:test";
import { createMachine, startServer } from "../support/commands.js";
import { needsLean } from "../support/real-lake.js";
import { writeFiles } from "../support/scratch.js";
import { createJob } from "../workflows/run-action.js";
import { assertOutlivesLostJobs, MODULES, SHORT_LEASES, sharedProject } from "./shared-jobs.js";

const [server, hasty] = await Promise.all([startServer(), startServer({ args: SHORT_LEASES })]);
after(() => Promise.all([server.stop(), hasty.stop()]));

describe("a shared build", { ...needsLean(33), concurrency: 2 }, () => {
  test("compiles each module once, and get --wait has them all in the end", async () => {
    const { startJob, checkOut } = await sharedProject();
    const [jobs, dir] = [[startJob(server), startJob(server)], checkOut()];
    await jobs[0].untilCompiling();
    const waited = await createMachine({ server, lake: "real" }).json(dir, ["get", "--wait"]);
    const [first, second] = await Promise.all(jobs.map((job) => job.assertWhole()));
    assert.deepEqual([first.compiled + second.compiled, first.received + second.received], [MODULES, MODULES]);
    assert.doesNotMatch(first.stdout + second.stdout, /\] Built /);
    assert.equal(waited.restored, MODULES);
  });

  test("has each job compile what cannot be shared, and fail with Lake's message", async () => {
    const { startJob } = await sharedProject({
      0: '#eval IO.FS.writeFile "side.txt" ""',
      8: "example : False := by decide",
    });
    for (const job of [startJob(server), startJob(server)]) {
      assert.match((await job.assertWhole(1)).stdout, /error: P\/M8\.lean:\d+/);
      assert.ok(existsSync(join(job.dir, "side.txt")));
    }
  });

  test("fails under --wfail for a warning that Lake logs only once", async () => {
    const dir = writeFiles((await sharedProject()).checkOut(), {
      "Once.lean": "prelude\n",
      "lakefile.lean": `import Lake\nopen Lake DSL\npackage once
target mark pkg : Unit := Job.async do
  unless ← (pkg.dir / "mark").pathExists do
    IO.FS.writeFile (pkg.dir / "mark") ""
    logWarning "made the mark"
@[default_target] lean_lib Once where needs := #[mark]\n`,
    });
    rmSync(join(dir, "lakefile.toml"));
    const { status, stderr } = await createMachine({ server, lake: "real" }).run(dir, [
      "build",
      "--share",
      "--",
      "--wfail",
    ]);
    assert.match(stderr, /warning: made the mark/);
    assert.equal(status, 1);
  });

  test("compiles no module that a custom target only might need", async () => {
    const dir = writeFiles((await sharedProject()).checkOut(), {
      "lakefile.lean":
        "import Lake\nopen Lake DSL\npackage idle\nlean_lib P where globs := #[.submodules `P]\n@[default_target] target idle : Unit := pure .nil\n",
    });
    rmSync(join(dir, "lakefile.toml"));
    assert.equal((await createMachine({ server, lake: "real" }).run(dir, ["build", "--share"])).status, 0);
    assert.ok(!existsSync(join(dir, ".lake/build/ir")));
  });

  test("hands an interrupted job's modules to one other job", { skip: process.platform === "win32" }, async () => {
    const { startJob } = await sharedProject();
    const stopped = startJob(server);
    await stopped.untilCompiling();
    stopped.child.kill("SIGINT");
    await stopped.done;
    const ended = await Promise.all([startJob(server), startJob(server)].map((job) => job.assertWhole()));
    assert.ok(ended[0].compiled + ended[1].compiled <= MODULES);
  });

  test("outlives a killed job and a frozen one", { skip: process.platform === "win32" }, () =>
    assertOutlivesLostJobs([hasty]),
  );

  test("is one input of the Action, which also says how many jobs to start", async () => {
    const [dir, { env }] = [(await sharedProject()).checkOut(), createMachine({ lake: "real" })];
    const run = (share) =>
      createJob(dir, { url: server.url, token: server.token, share, watch: "false" }, { env }).main();
    assert.equal((await run("plan")).outputs.jobs, "[1]");
    assert.match((await run("true")).summary, /Shared build: compiled 9 modules here/);
  });
});
