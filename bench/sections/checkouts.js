// What the local store saves a machine with several checkouts, or several branches.
import { copyFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { createMachine, startServer } from "../../test/support/commands.js";
import { realLean, runLake } from "../../test/support/real-lake.js";
import { scratchDir, writeFiles } from "../../test/support/scratch.js";
import { checkOut } from "../inputs/generate-workspace.js";
import { CLIENT, expectCount, newUser, race, runProgram, timed } from "../measure.js";
import { bytes, figureRow, ratioRow, seconds } from "../report.js";
import { expectUnpacked } from "./cold-get.js";

const RUNS_FACTOR = 3;
/** Root gets no hard links, so it gives up its right to write read-only files. */
const AS_ORDINARY_USER = process.geteuid() === 0 ? ["setpriv", "--bounding-set=-dac_override"] : [];

export async function* checkouts(fixtures) {
  const { root, modules } = await fixtures.workspace();
  const [{ server }, { folder, names }] = [await fixtures.filledServer(), await fixtures.peerServer()];
  const [first, second, third] = [1, 2, 3].map(() => checkOut(root, join(scratchDir(), "checkout")));
  const user = newUser(server, {}, [...AS_ORDINARY_USER, process.execPath, CLIENT]);
  const empty = (dir) => rmSync(join(dir, ".lake"), { recursive: true, force: true });

  async function getInto(dir) {
    empty(dir);
    const run = await user.run(dir, "get", "--strict");
    expectCount("restored", run.result.restored, modules.length);
    return run;
  }

  /** `du` counts a hard-linked file once, and every clone in full. */
  async function diskOf(...dirs) {
    const lines = await runProgram(["du", "-scB1", user.home, ...dirs.map((dir) => join(dir, ".lake"))]);
    return Number.parseInt(lines.trim().split("\n").at(-1), 10);
  }

  await getInto(first);
  const one = await diskOf(first);
  const archives = scratchDir();
  for (const name of names) copyFileSync(join(folder, name), join(archives, name));
  const { ours, peer } = await race(fixtures.runs * RUNS_FACTOR, {
    ours: () => getInto(second),
    async peer() {
      empty(third);
      const run = await timed(() => fixtures.packer.unpack(archives, names, third));
      await expectUnpacked(fixtures, third);
      return run;
    },
  });
  const measure = `second checkout of an ordinary user (${modules.length} modules), against ${fixtures.packer.name} unpacking local archives`;
  yield ratioRow(measure, seconds, ours.seconds, peer.seconds, { atMost: 0.45 });

  await getInto(third);
  const three = await diskOf(first, second, third);
  yield ratioRow("disk of three build folders and the store, against one and the store", bytes, three, one);
  for (const dir of [first, second, third, archives]) rmSync(dir, { recursive: true });
  user.leave();
}

const CHAIN_LENGTH = 10;

/** Real Lake builds a branch that edits the bottom of a chain, and which is never uploaded. */
export async function* branches() {
  const measure = "Lake's jobs after switching back to a branch built here";
  if (!realLean) {
    yield figureRow(measure, "not run: `lake` is not on PATH");
    return;
  }
  const bottom = (value) => ({ "Chain/M0.lean": `def m0 := ${value}\n` });
  const dir = writeFiles(scratchDir(), {
    "lean-toolchain": `leanprover/lean4:v${realLean}\n`,
    "lakefile.toml": 'name = "chain"\ndefaultTargets = ["Chain"]\n[[lean_lib]]\nname = "Chain"\nglobs = ["Chain.+"]\n',
  });
  for (let n = 1; n < CHAIN_LENGTH; n++) {
    writeFiles(dir, { [`Chain/M${n}.lean`]: `import Chain.M${n - 1}\ndef m${n} := m${n - 1} + 1\n` });
  }
  const server = await startServer();
  const machine = createMachine({ server, lake: "real" });
  const jobs = async () => (await runLake(machine, dir, "build")).match(/\] Built /g)?.length ?? 0;
  try {
    await machine.run(writeFiles(dir, bottom("1")), ["build"]);
    writeFiles(dir, bottom("2"));
    expectCount("jobs on the branch", await jobs(), CHAIN_LENGTH);
    for (const value of ["1", "2"]) await machine.json(writeFiles(dir, bottom(value)), ["get", "--strict"]);
    const left = await jobs();
    yield [measure, String(left), `${CHAIN_LENGTH} differ`, "", `0: ${left === 0 ? "met" : "MISSED"}`];
  } finally {
    await server.stop();
  }
}
