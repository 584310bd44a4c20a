// Measures the archive format on real build trees, against leantar if there is one:
//   node bench/codec.js CORPUS [LEANTAR]
// CORPUS holds one Lake project per folder. LAKE_CACHE_BENCH_CORPUS and LAKE_CACHE_BENCH_LEANTAR give the defaults,
// and LAKE_CACHE_BENCH_TREES names other folders than the benchmark trees, with commas between.
import { spawnSync } from "node:child_process";
import { readFileSync, statSync } from "node:fs";
import { join, resolve } from "node:path";
import { packArchive, unpackArchive } from "#client/formats/archive.js";
import { describeFiles, totalSize } from "#client/formats/archive-files.js";
import { scratchDir } from "../test/support/scratch.js";
import { realModules } from "./inputs/real-modules.js";
import { sum } from "./measure.js";
import { packedPaths } from "./peer/packer.js";
import { TREES } from "./settings.js";

const UNPACK_RUNS = 5;
const KIND_GROUPS = { "olean, ir": /^(olean|ir)/, ilean: /^ilean$/, c: /^c$/ };

const [corpus = process.env.LAKE_CACHE_BENCH_CORPUS, leantar = process.env.LAKE_CACHE_BENCH_LEANTAR] =
  process.argv.slice(2);
const treeNames = process.env.LAKE_CACHE_BENCH_TREES?.split(",") ?? TREES;
if (!corpus) fail("Name the corpus folder: node bench/codec.js CORPUS [LEANTAR]");

const trees = await Promise.all(treeNames.map(readTree));
const modules = trees.flatMap((tree) => tree.modules);
const ours = await measureOurs();
const peer = leantar ? measureLeantar() : undefined;

console.table(Object.fromEntries([...trees, { name: "all", modules }].map((tree) => [tree.name, sizeRow(tree)])));
console.log("Each kind packed by itself, so without the text that kinds share:");
console.table(await kindRows());
console.log(`CPU seconds. Unpacking is the best of ${UNPACK_RUNS} runs; of leantar's, only user time counts.`);
console.table({ "pack and verify": timeRow(ours.pack, peer?.pack), unpack: timeRow(ours.unpack, peer?.unpack) });
if (!peer) console.log("No leantar was given, so there are no ratios.");

async function readTree(name) {
  const found = await realModules(resolve(corpus), name);
  if (found.length === 0) fail(`${resolve(corpus, name)} holds no built modules.`);
  const filesOf = ({ outputs }) => outputs.map(({ kind, path }) => ({ kind, bytes: readFileSync(path) }));
  return { name, modules: found.map((module) => ({ ...module, files: filesOf(module) })) };
}

async function measureOurs() {
  const pack = await cpuSeconds(async () => {
    for (const module of modules) module.archive = await packArchive(module.files);
  });
  const unpackTimes = [];
  for (let run = 0; run < UNPACK_RUNS; run++) {
    const seconds = await cpuSeconds(async () => {
      for (const { archive, files } of modules) await unpackArchive(archive, describeFiles(files));
    });
    unpackTimes.push(seconds);
  }
  return { pack, unpack: Math.min(...unpackTimes) };
}

function measureLeantar() {
  const scratch = scratchDir();
  const ltars = modules.map((_, index) => join(scratch, `${index}.ltar`));
  const packTimes = modules.map((module, index) => {
    const { user, system } = runLeantar(["-C", module.root, ltars[index], ...packedPaths(module)]);
    module.leantarBytes = statSync(ltars[index]).size;
    return user + system;
  });
  const unpackTimes = Array.from(
    { length: UNPACK_RUNS },
    () => runLeantar(["-C", scratchDir(), "-f", "-x", ...ltars]).user,
  );
  return { pack: sum(packTimes), unpack: Math.min(...unpackTimes) };
}

/** Node cannot tell a child's CPU time, but bash's `times` can. */
function runLeantar(args) {
  const script = '"$@" >&2 && times';
  const run = spawnSync("bash", ["-c", script, "bash", leantar, ...args], { encoding: "utf8" });
  if (run.status !== 0) throw new Error(`${leantar} failed: ${run.error?.message ?? run.stderr}`);
  const times = [...run.stdout.matchAll(/(\d+)m(\d+)[.,](\d+)s/g)];
  const [user, system] = times.slice(2).map(([, minutes, whole, part]) => 60 * minutes + Number(`${whole}.${part}`));
  return { user, system };
}

function sizeRow(tree) {
  const bytes = sum(tree.modules.map(({ archive }) => archive.length));
  const row = { modules: tree.modules.length, raw: rawBytes(tree.modules.map(({ files }) => files)), archives: bytes };
  if (!peer) return row;
  const peerBytes = sum(tree.modules.map(({ leantarBytes }) => leantarBytes));
  return { ...row, leantar: peerBytes, ratio: round(bytes / peerBytes) };
}

async function kindRows() {
  const rows = {};
  for (const [name, pattern] of Object.entries(KIND_GROUPS)) {
    const sets = modules.map(({ files }) => files.filter(({ kind }) => pattern.test(kind)));
    rows[name] = { raw: rawBytes(sets), archives: 0 };
    for (const files of sets) rows[name].archives += (await packArchive(files)).length;
  }
  return rows;
}

function timeRow(seconds, peerSeconds) {
  if (peerSeconds === undefined) return { ours: round(seconds) };
  return { ours: round(seconds), leantar: round(peerSeconds), ratio: round(seconds / peerSeconds) };
}

async function cpuSeconds(work) {
  const before = process.cpuUsage();
  await work();
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1e6;
}

function rawBytes(fileSets) {
  return totalSize(describeFiles(fileSets.flat()));
}

function round(number) {
  return Number(number.toFixed(3));
}

function fail(message) {
  console.error(message);
  process.exit(2);
}
