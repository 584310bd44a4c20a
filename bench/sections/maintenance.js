import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { mapInParallel } from "#protocol/support/map-in-parallel.js";
import { openDiskBlobs } from "#server/stores/embedded/disk-blobs.js";
import { createMachine, startProgram, startServer } from "../../test/support/commands.js";
import { lifelikeModule } from "../../test/support/lifelike-module.js";
import { findProgram } from "../../test/support/needs.js";
import { REDIS_PROGRAMS, startRedis } from "../../test/support/redis-server.js";
import { S3_PROGRAMS, startS3 } from "../../test/support/s3-server.js";
import { scratchDir } from "../../test/support/scratch.js";
import { cacheClient } from "../../test/support/test-server.js";
import { fillCache, UPLOADERS } from "../inputs/fill-cache.js";
import { expectCount, runProgram } from "../measure.js";
import { bytes, figureRow, memoryRow, ratioRow, seconds } from "../report.js";

const SERVER = fileURLToPath(new URL("../../dist/server/cli/main.js", import.meta.url));
const FACTOR = 10;
const MEMORY_TARGET = 400_000_000;
const SAMPLE_MS = 100;
const LOOKUP_PAUSE_MS = 500;
const CHECKS_PER_HOUR = 120;

export const embeddedMaintenance = ({ entries }) => compareSizes("embedded", openFolder, entries);

export async function* productionMaintenance({ entries }) {
  const absent = Object.keys({ ...S3_PROGRAMS, ...REDIS_PROGRAMS }).filter((program) => !findProgram(program));
  if (absent.length > 0) yield figureRow("maintenance on S3 and Redis", `not run: needs ${absent.join(", ")}`);
  else yield* compareSizes("S3 and Redis", openBucket, entries);
}

/** The server's CPU time for an hour's scheduled evictions from the larger cache, with nothing to evict. */
export async function* idleEviction({ entries: few }) {
  const entries = few * FACTOR;
  const place = await openFolder();
  const { dataDir, blobs, putBlobs, entriesPerArchive } = place;
  let server;
  const runs = (result) => server.metric("lake_cache_gc_runs_total", { result });
  async function cpuDuring(work) {
    const before = cpuSecondsOf(server.child.pid);
    await work();
    return cpuSecondsOf(server.child.pid) - before;
  }
  try {
    await fillCache(blobs, putBlobs, { entries, entriesPerArchive });
    const run = (command) => runProgram([process.execPath, SERVER, command, "--data-dir", dataDir]);
    await run("reindex");
    server = await startServer({ args: ["--gc-interval", "0"], dataDir });
    const full = await cpuDuring(() => run("gc"));
    await server.stop();

    // An hour has one scheduled eviction, and a lighter check every 30 s. Here every one of those is an eviction.
    server = await startServer({ args: ["--gc-interval", "0.1s"], dataDir });
    await sleep(2000);
    const before = await runs("skipped");
    const idle = await cpuDuring(() => sleep(30_000));
    const perHour = (idle * CHECKS_PER_HOUR) / ((await runs("skipped")) - before);
    expectCount("full evictions", await runs("done"), 0);
    expectCount("entries left", await server.metric("lake_cache_stored_entries"), entries);
    const measure = `an hour with nothing to evict, against one \`gc\`, at ${entries} entries: CPU time`;
    yield ratioRow(measure, seconds, perHour, full, { atMost: 0.005 });
  } finally {
    await server?.stop();
    place.close();
  }
}

function cpuSecondsOf(pid) {
  const [user, system] = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1].split(" ").slice(11);
  return (Number(user) + Number(system)) / 100;
}

/** One run at each size. */
async function* compareSizes(mode, open, entries) {
  const few = await maintain(open, entries);
  const many = await maintain(open, entries * FACTOR);
  for (const step of Object.keys(few)) {
    const [small, large] = [few[step], many[step]];
    const measure = (what) => `${step}, ${mode}, ${entries * FACTOR} entries against ${entries}: ${what}`;
    yield ratioRow(measure("CPU time"), seconds, large.cpuSeconds, small.cpuSeconds, { atMost: 12 });
    yield ratioRow(measure("wall time"), seconds, large.seconds, small.seconds);
    yield ratioRow(measure("slowest look-up"), seconds, large.slowestLookup, small.slowestLookup);
    yield ratioRow(measure("peak memory with mapped files"), bytes, large.resident, small.resident);
    yield memoryRow(measure(`peak memory of its own (${bytes(small.own)})`), large.own, MEMORY_TARGET);
  }
}

async function maintain(open, entries) {
  const place = await open();
  let server;
  try {
    const { args, env, dataDir, entriesPerArchive } = place;
    server = await startServer({ args: [...args, "--gc-interval", "0"], env, dataDir });
    await cacheClient(server.url, { ...server, cache: "other" })
      .request("put")
      .send({})
      .expect(200);
    await server.stop();
    const storedBytes = await fillCache(place.blobs, place.putBlobs, { entries, entriesPerArchive });
    await place.loseIndex();

    const steps = {};
    async function record(step, process, cache, work, start) {
      steps[step] = await watch(process, cacheClient(server.url, { ...server, cache }), work, start);
      console.error(entries, "entries,", step, JSON.stringify(steps[step]));
    }
    async function command(step, ...words) {
      const { child, done } = startProgram(
        [process.execPath, SERVER, ...words, "--json", "--data-dir", dataDir, ...args],
        { env },
      );
      await record(step, place.isEmbedded ? server.child : child, "default", () => done);
      const { status, stdout, stderr } = await done;
      if (status !== 0) throw new Error(`${step} failed:\n${stdout}${stderr}`);
      return JSON.parse(stdout).caches[0];
    }

    const startedAt = performance.now();
    server = await startServer({ args: [...args, "--gc-interval", "0"], env, dataDir });
    const start = { startedAt, cpuBefore: 0 };
    await record(
      "rebuild",
      server.child,
      "other",
      async () => {
        while ((await server.metric("lake_cache_stored_entries")) !== entries) await sleep(LOOKUP_PAUSE_MS);
      },
      start,
    );
    await record("purge", server.child, "default", async () => {
      const purged = await createMachine({ server }).json(scratchDir(), ["purge", "--uploader", "uploader-3"]);
      expectCount("purged", purged.entries, entries / UPLOADERS);
    });
    // Trimming to nine tenths of this leaves eight tenths of what was filled in.
    const evicted = await command("eviction", "gc", "--max-size", String(Math.round((storedBytes * 8) / 9)));
    expectCount("tenths evicted", Math.round((10 * evicted.entries) / entries), 1);
    expectCount(
      "verified",
      (await command("verify", "verify")).entries,
      entries - entries / UPLOADERS - evicted.entries,
    );
    return steps;
  } finally {
    await server?.stop();
    await place.close();
  }
}

/** Follows a process in /proc until `work` is done, and keeps looking up 100 modules. A failed look-up fails the run. */
async function watch({ pid }, client, work, start) {
  const figures = { cpuSeconds: 0, seconds: 0, slowestLookup: 0, resident: 0, own: 0 };
  const { startedAt, cpuBefore } = start ?? { startedAt: performance.now(), cpuBefore: cpuSecondsOf(pid) };
  function sample() {
    try {
      const status = readFileSync(`/proc/${pid}/status`, "utf8");
      const kilobytes = (name) => Number(new RegExp(`${name}:\\s+(\\d+)`).exec(status)[1]);
      figures.resident = Math.max(figures.resident, 1024 * kilobytes("VmRSS"));
      figures.own = Math.max(figures.own, 1024 * kilobytes("RssAnon"));
      figures.cpuSeconds = cpuSecondsOf(pid) - cpuBefore;
    } catch {
      // A command has ended.
    }
  }

  let isWorking = true;
  const keys = Array.from({ length: 100 }, (_, n) => lifelikeModule(n, { signed: false }).key);
  async function keepLookingUp() {
    while (isWorking) {
      const askedAt = performance.now();
      await client.lookup(keys, "get");
      figures.slowestLookup = Math.max(figures.slowestLookup, (performance.now() - askedAt) / 1000);
      await sleep(LOOKUP_PAUSE_MS);
    }
  }
  const sampling = setInterval(sample, SAMPLE_MS);
  const working = work().finally(() => {
    sample();
    clearInterval(sampling);
    figures.seconds = (performance.now() - startedAt) / 1000;
    isWorking = false;
  });
  await Promise.all([working, keepLookingUp()]);
  return figures;
}

async function openFolder() {
  const dataDir = scratchDir();
  return {
    args: [],
    env: {},
    dataDir,
    entriesPerArchive: 1,
    // The server then does the commands' work.
    isEmbedded: true,
    blobs: await openDiskBlobs(join(dataDir, "blobs")),
    // Without the flush that the store gives each file.
    async putBlobs(archives) {
      for (const [key, archive] of archives) {
        const path = join(dataDir, "blobs", key);
        mkdirSync(dirname(path), { recursive: true });
        writeFileSync(path, archive);
      }
    },
    loseIndex: () => rmSync(join(dataDir, "index-v1"), { recursive: true }),
    close: () => rmSync(dataDir, { recursive: true }),
  };
}

async function openBucket() {
  const [s3, redis] = [await startS3(), await startRedis()];
  const Bucket = await s3.createBucket();
  const put = (Key, Body) => s3.client.putObject({ Bucket, Key, Body });
  return {
    args: ["--s3-bucket", Bucket, "--redis-url", redis.url],
    env: s3.env,
    dataDir: scratchDir(),
    // Storing half a million objects would take Ceph longer than all the rest.
    entriesPerArchive: 50,
    // As much of a blob store as it takes to append to a new journal.
    blobs: { create: put, list: () => [] },
    putBlobs: (archives) => mapInParallel(archives, 8, ([key, archive]) => put(key, archive)),
    loseIndex: () => redis.command("FLUSHALL"),
    close: () => Promise.all([redis.stop(), s3.stop()]),
  };
}
