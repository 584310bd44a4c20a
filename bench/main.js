// `npm run bench [-- SECTION...]`, or `npm run bench -- replay|project PATH ...`. bench/README.md gives the method.
import { availableParallelism, cpus } from "node:os";
import { createFixtures } from "./fixtures.js";
import { wholeProject } from "./project.js";
import { replay } from "./replay.js";
import { printRow } from "./report.js";
import { actionStart } from "./sections/action.js";
import { branches, checkouts } from "./sections/checkouts.js";
import { coldGet, slowGet } from "./sections/cold-get.js";
import { edit } from "./sections/edit.js";
import { largeModule } from "./sections/large-module.js";
import { idleGet, keys } from "./sections/local-work.js";
import { embeddedMaintenance, idleEviction, productionMaintenance } from "./sections/maintenance.js";
import { mirror } from "./sections/mirror.js";
import { production } from "./sections/production.js";
import { realTrees } from "./sections/real-trees.js";
import { scaling } from "./sections/scaling.js";
import { serverMemory, throughput } from "./sections/server.js";
import { sharedBuilds, sharedSimulation } from "./sections/share.js";
import { stalls } from "./sections/stalls.js";
import { teamDay } from "./sections/team-day.js";
import { readSettings } from "./settings.js";

// In this order: `edit` adds to the server's store, and `memory` stops the server.
const SECTIONS = {
  trees: realTrees,
  keys,
  get: coldGet,
  slow: slowGet,
  checkouts,
  branches,
  large: largeModule,
  idle: idleGet,
  throughput,
  mirror,
  production,
  edit,
  memory: serverMemory,
  scaling,
  maintenance: embeddedMaintenance,
  "maintenance-idle": idleEviction,
  "maintenance-s3": productionMaintenance,
  stalls,
  action: actionStart,
  day: teamDay,
  share: sharedBuilds,
  "share-simulation": sharedSimulation,
};

const chosen = process.argv.slice(2);
if (chosen[0] === "replay") process.exit(await replay(chosen.slice(1)));
if (chosen[0] === "project") process.exit(await wholeProject(chosen.slice(1)));
const unknown = chosen.find((name) => !Object.hasOwn(SECTIONS, name));
if (unknown !== undefined) {
  console.error(`There is no section "${unknown}". The sections are ${Object.keys(SECTIONS).join(", ")}.`);
  process.exit(2);
}

const needsCorpus = chosen.length === 0 || chosen.some((name) => !/^(maintenance|stalls|action|day|share)/.test(name));
const fixtures = createFixtures(readSettings({ needsCorpus }));
console.log(
  `${availableParallelism()} cores of ${cpus()[0].model}, Node ${process.version}; medians of at least ${fixtures.runs} runs.`,
);
if (needsCorpus && !fixtures.leantar)
  console.log("LAKE_CACHE_BENCH_LEANTAR is not set, so the peer is tar + zstd, and the targets are for leantar.");
console.log();
printRow(["Measure", "lake-cache", "Baseline", "Ratio", "Target"]);
printRow(Array(5).fill("---"));
try {
  for (const [name, section] of Object.entries(SECTIONS)) {
    if (chosen.length > 0 && !chosen.includes(name)) continue;
    for await (const row of section(fixtures)) printRow(row);
  }
} finally {
  await fixtures.close();
}
