// Jobs that share one build with real Lake, for the tests of both kinds of server.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { outputsOf } from "../client/support/fixtures.js";
import { createMachine } from "../support/commands.js";
import { realLean, runLake } from "../support/real-lake.js";
import { scratchDir, writeFiles } from "../support/scratch.js";

export const SHORT_LEASES = ["--lease-time", "3s"];
export const MODULES = 9;

/** Three layers of three. Only the first imports a library, to sleep; `more` adds to a module's text. */
export async function sharedProject(more = {}) {
  const files = {
    "lean-toolchain": `leanprover/lean4:v${realLean}\n`,
    "lakefile.toml": `name = "p${randomUUID().slice(0, 8)}"\ndefaultTargets = ["P"]\n[[lean_lib]]\nname = "P"\nglobs = ["P.+"]\n`,
  };
  for (let n = 0; n < MODULES; n++) {
    const head = n < 3 ? "#eval IO.sleep 1500" : `import P.M${n - 3}\nimport P.M${n - 3 - (n % 3) + ((n + 1) % 3)}`;
    files[`P/M${n}.lean`] = `${head}\naxiom a${n} : Prop\n${more[n] ?? ""}\n`;
  }
  const checkOut = () => writeFiles(scratchDir(), files);
  const reference = checkOut();
  const fromNothing = createMachine({ lake: "real" })
    .lake(reference, ["build"], { LEAN_NUM_THREADS: "3" })
    .then(() => outputsOf(reference));

  function startJob(server, ...flags) {
    const dir = checkOut();
    const job = createMachine({ server, lake: "real", env: { LEAN_NUM_THREADS: "1" } }).start(dir, [
      "build",
      "--share",
      ...flags,
    ]);
    return {
      ...job,
      dir,
      async untilCompiling() {
        const folder = join(dir, ".lake/build/ir/P");
        while (job.child.exitCode === null && !(existsSync(folder) && readdirSync(folder).length > 0)) await sleep(20);
      },
      /** Gives what it printed, and how many modules it compiled and received. */
      async assertWhole(expectedStatus = 0) {
        const { status, stdout, stderr } = await job.done;
        assert.equal(status, expectedStatus, stdout + stderr);
        assert.deepEqual(outputsOf(dir), await fromNothing);
        if (status === 0) await runLake(createMachine({ lake: "real" }), dir, "build", "--no-build");
        const [, compiled, received] = /compiled (\d+) modules? here, received (\d+)/.exec(stdout) ?? [];
        return { stdout, stderr, compiled: Number(compiled), received: Number(received) };
      },
    };
  }
  return { checkOut, startJob };
}

/** One job is killed and one frozen while each holds a lease. `servers` has a replica for each of three jobs. */
export async function assertOutlivesLostJobs([first, second = first, third = first]) {
  const { startJob } = await sharedProject();
  const [killed, frozen] = [startJob(first), startJob(second)];
  await Promise.all([
    killed.untilCompiling().then(() => killed.child.kill("SIGKILL")),
    frozen.untilCompiling().then(() => frozen.child.kill("SIGSTOP")),
  ]);
  try {
    assert.equal((await startJob(third).assertWhole()).compiled, MODULES);
  } finally {
    frozen.child.kill("SIGCONT");
  }
  assert.ok((await frozen.assertWhole()).received >= MODULES - 2);
}
