// One commit of a real project, with real Lake: what uploading adds to its build, and how soon a fresh clone is built.
import { readFileSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { RECORDS_FILE } from "#client/checkout/records.js";
import { outputPath, outputStems } from "#client/lake/outputs.js";
import { listFiles } from "#client/support/files.js";
import { inChunks } from "#protocol/support/in-chunks.js";
import { startServer } from "../test/support/commands.js";
import { runLake } from "../test/support/real-lake.js";
import { scratchDir } from "../test/support/scratch.js";
import { readProject } from "./inputs/real-modules.js";
import { cloneAt, git, machineWithLake, repositoryAt } from "./inputs/real-project.js";
import { expectCount, race, runProgram, timed, usageProbe } from "./measure.js";
import { startNginx } from "./peer/nginx.js";
import { bytes, figureRow, printRow, ratioRow, seconds } from "./report.js";

const USAGE = `Usage: npm run bench -- project PATH [COMMIT]
PATH is a git repository with a Lake project at its top. With COMMIT, it is built from nothing twice for each of
LAKE_CACHE_BENCH_RUNS. Without, its own build folder is uploaded and restored, and the client's records there are deleted.`;

/** A restore takes seconds, so more runs are cheap. */
const RUNS_FACTOR = 3;

/** Returns the exit status. */
export async function wholeProject([path, commit, ...rest]) {
  const project = repositoryAt(path);
  if (!project || rest.length > 0) {
    console.error(USAGE);
    return 2;
  }
  const runs = Number(process.env.LAKE_CACHE_BENCH_RUNS || 3);
  const clone = () => cloneAt(project, commit ?? git(project, "rev-parse", "HEAD"));
  printRow(["Measure", "lake-cache", "Baseline", "Ratio", "Target"]);
  printRow(Array(5).fill("---"));
  if (commit === undefined) {
    await transferRows(project, clone, runs * RUNS_FACTOR);
    return 0;
  }
  for (let run = 1; run <= runs; run++) {
    const [server, otherServer, built] = [await startServer(), await startServer(), clone()];
    try {
      const rows = uploadRows(await buildThenPut(otherServer, clone()), await buildBeside(server, built));
      rows.forEach(printRow);
      if (run === runs) await transferRows(built, clone, runs * RUNS_FACTOR);
    } finally {
      await server.stop();
      await otherServer.stop();
    }
  }
  return 0;
}

async function buildThenPut(server, dir) {
  const probe = usageProbe();
  const machine = machineWithLake(server, probe.env);
  const build = await timedWithCpu(() => runLake(machine, dir, "build"));
  const put = await timed(() => machine.json(dir, ["put"]));
  const { uploaded, skipped } = put.result;
  if (uploaded === 0) throw new Error(`\`put\` uploaded no module. The first was skipped: ${skipped[0]?.reason}`);
  return { ...build, putSeconds: put.seconds, clientCpu: probe.cpuSeconds(), uploaded };
}

async function buildBeside(server, dir) {
  const probe = usageProbe();
  const build = await timedWithCpu(async () => {
    const { status, stderr } = await machineWithLake(server, probe.env).run(dir, ["build"]);
    if (status !== 0) throw new Error(`lake-cache build failed:\n${stderr}`);
  });
  const clientCpu = probe.cpuSeconds();
  return { ...build, cpu: build.cpu - clientCpu, clientCpu, ...(await uploadDelays(server, dir)) };
}

function uploadRows(plain, beside) {
  expectCount("uploaded beside the build", beside.moduleDelays.length, plain.uploaded);
  // Two builds differ by more than an upload takes. Lake's own CPU time says how fast the machine was in each.
  const added = beside.seconds - plain.seconds * (beside.cpu / plain.cpu);
  return [
    ratioRow("`build`, against `lake build` and `put`", seconds, beside.seconds, plain.seconds + plain.putSeconds),
    ratioRow("Lake's CPU time in those", seconds, beside.cpu, plain.cpu),
    ratioRow("the client's CPU time in those", seconds, beside.clientCpu, plain.clientCpu),
    ratioRow("wall time added at equal speed, against that `put`", seconds, added, plain.putSeconds, { atMost: 1 }),
    ...delayRows("modules", beside.moduleDelays),
    ...delayRows("other targets", beside.fileDelays),
  ];
}

/** For each uploaded target, the seconds between Lake's writing its trace and the server's storing it. Shortest first. */
async function uploadDelays({ url, token }, dir) {
  const { modules, files } = await readProject(dir);
  const traces = new Map([
    ...modules.map((module) => [module.name, outputPath(outputStems(module), "trace")]),
    ...files.listOnDisk().map(({ name, path }) => [name, `${path}.trace`]),
  ]);
  const named = [...modules, ...files.listOnDisk()].map((it) => ({
    package: it.package.declaredName,
    module: it.name,
  }));
  const delays = { moduleDelays: [], fileDelays: [] };
  for (const some of inChunks(named, 500)) {
    const reply = await fetch(`${url}/v1/caches/default/nearest`, {
      method: "POST",
      headers: { authorization: `Bearer ${token}`, "content-type": "application/json" },
      body: JSON.stringify({ modules: some, limit: 1 }),
    });
    for (const { body, uploadedAt } of (await reply.json()).entries) {
      const { module, output } = JSON.parse(body);
      delays[output ? "fileDelays" : "moduleDelays"].push((uploadedAt - statSync(traces.get(module)).mtimeMs) / 1000);
    }
  }
  for (const list of Object.values(delays)) list.sort((a, b) => a - b);
  return delays;
}

function delayRows(kind, delays) {
  if (delays.length === 0) return [];
  const late = delays.filter((delay) => delay > 10).length;
  const figure = `median ${seconds(delays[delays.length >> 1])}, longest ${seconds(delays.at(-1))}, ${late} over ten seconds`;
  return [figureRow(`from a trace to its entry, ${delays.length} ${kind}`, figure)];
}

/** A `put` that knows nothing yet to an empty server, and then a fresh clone's restore, each against a tarball. */
async function transferRows(built, clone, runs) {
  const site = scratchDir();
  const tarball = join(site, "lake.tar.zst");
  let server;
  try {
    const { ours, peer } = await race(runs, {
      async ours() {
        await server?.stop();
        server = await startServer();
        for (const { path, name } of listFiles(join(built, ".lake"))) if (name === RECORDS_FILE) rmSync(path);
        const machine = machineWithLake(server);
        return timed(() => machine.json(built, ["put"])).finally(() =>
          rmSync(machine.env.LAKE_CACHE_HOME, { recursive: true }),
        );
      },
      peer: () =>
        timed(() => runProgram(["sh", "-c", 'tar c -C "$1" .lake | zstd -3 -q -f -o "$2"', "sh", built, tarball])),
    });
    printRow(ratioRow("cold `put`, against `tar` and `zstd -3`", seconds, ours.seconds, peer.seconds, { atMost: 8 }));
    (await restoreRows(server, site, tarball, clone, runs)).forEach(printRow);
  } finally {
    await server?.stop();
  }
}

/** `--no-build` fails if Lake has anything left to do. */
async function restoreRows(server, site, tarball, clone, runs) {
  const nginx = await startNginx(site);
  async function untilBuilt(restore) {
    const [dir, machine] = [clone(), machineWithLake(server)];
    const run = await timed(async () => {
      const result = await restore(dir, machine);
      await runLake(machine, dir, "build", "--no-build");
      return result;
    });
    for (const folder of [dir, machine.env.LAKE_CACHE_HOME]) rmSync(folder, { recursive: true });
    return run;
  }
  const unpack = ["sh", "-c", 'curl -fsS "$1" | zstd -d | tar x -C "$2"', "sh", `${nginx.url}/lake.tar.zst`];
  try {
    const { ours, peer } = await race(runs, {
      ours: () => untilBuilt((dir, machine) => machine.json(dir, ["get", "--strict"])),
      peer: () => untilBuilt((dir) => runProgram([...unpack, dir])),
    });
    const measure = "from a fresh clone until Lake is done, against a tarball of `.lake`";
    return [
      ratioRow(measure, seconds, ours.seconds, peer.seconds, { atMost: 1.6 }),
      ratioRow("bytes downloaded for that", bytes, ours.result.bytes, statSync(tarball).size, { atMost: 0.75 }),
    ];
  } finally {
    await nginx.stop();
  }
}

/** With the CPU seconds of the processes that ended meanwhile, and of their children. */
async function timedWithCpu(work) {
  const before = childrenCpuSeconds();
  const run = await timed(work);
  return { seconds: run.seconds, cpu: childrenCpuSeconds() - before };
}

/** `cutime` and `cstime` in proc(5), which counts in hundredths of a second. */
function childrenCpuSeconds() {
  const fields = readFileSync("/proc/self/stat", "utf8").split(") ").at(-1).split(" ");
  return (Number(fields[13]) + Number(fields[14])) / 100;
}
