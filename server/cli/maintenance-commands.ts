import { Option } from "commander";
import { formatSize } from "../../protocol/quantities.js";
import { type Core, createCore, type LimitOptions } from "../core.js";
import { SERVER_PARTITION } from "../journal/tables.js";
import { collectAll } from "../maintenance/collect-all.js";
import type { Collected } from "../maintenance/collect-garbage.js";
import { describeRebuilt, rebuildIndex } from "../maintenance/rebuild-index.js";
import { type Verified, verifyCache } from "../maintenance/verify-cache.js";
import { limitOptions } from "../options.js";
import { defineCommand } from "./define-command.js";
import { type CommonOptions, commonOptions, withStores } from "./with-stores.js";

interface Options extends CommonOptions, LimitOptions {
  json?: boolean;
  dryRun?: boolean;
  repair?: boolean;
}

interface Outcome {
  json: object;
  lines: string[];
  hasFailed?: boolean;
}

export const gcCommand = () =>
  maintenanceCommand(
    "gc",
    "evict now, by the limits that the server last started with unless others are given",
    [new Option("--dry-run", "say what would be removed, and remove nothing"), ...limitOptions()],
    async (core, { dryRun = false }) => {
      const { caches, failed } = await collectAll(core, { dryRun });
      const lines = [
        ...caches.map((collected) => describeCollected(collected, dryRun)),
        ...failed.map((cache) => `${cache}: failed; the log has the cause`),
      ];
      return { json: { dryRun, caches, failed }, lines, hasFailed: failed.length > 0 };
    },
  );

export const reindexCommand = () =>
  maintenanceCommand("reindex", "rebuild the index from the blob store", [], async (core) => {
    const caches = await rebuildIndex(core);
    return { json: { caches }, lines: caches.map(describeRebuilt) };
  });

export const verifyCommand = () =>
  maintenanceCommand(
    "verify",
    "read every stored object and check it; exit with 1 if any fault remains",
    [new Option("--repair", "remove what is damaged, so that it can be uploaded again")],
    async (core, { repair = false }) => {
      const server = await verifyCache(core, SERVER_PARTITION, { repair });
      const caches: Verified[] = [];
      for (const cache of (await core.caches.all()).keys()) caches.push(await verifyCache(core, cache, { repair }));
      const lines = caches.flatMap(({ cache, entries, objects, faultCount, faults }) => [
        `${cache}: ${entries} entries, ${objects} objects, ${faultCount} faults${repair ? " repaired" : ""}`,
        ...faults.map((fault) => `  ${fault}`),
        ...(faultCount > faults.length ? [`  and ${faultCount - faults.length} more`] : []),
      ]);
      if (server.faults.length > 0) {
        const advice = "A revocation may have been lost: check `lake-cache token list`.";
        lines.push("tokens and settings:", ...[...server.faults, advice].map((line) => `  ${line}`));
      }
      const hasFailed = !repair && [server, ...caches].some(({ faults }) => faults.length > 0);
      if (hasFailed) lines.push("Run verify --repair to remove what is damaged; the next put uploads it again.");
      return { json: { repair, caches, serverFaults: server.faults }, lines, hasFailed };
    },
  );

/** A command that may run beside a live server. */
function maintenanceCommand(
  name: string,
  description: string,
  ownOptions: Option[],
  run: (core: Core, options: Options) => Promise<Outcome>,
) {
  const options = [...ownOptions, new Option("--json", "print the result as JSON"), ...commonOptions()];
  return defineCommand(name, description, options).action((given: Options) =>
    withStores(given, async (stores, log) => {
      const core = createCore(stores, log, given);
      const { json, lines, hasFailed } = await run(core, given);
      process.stdout.write(`${given.json ? JSON.stringify(json) : lines.join("\n")}\n`);
      if (hasFailed) process.exitCode = 1;
    }),
  );
}

function describeCollected({ cache, entries, objects, bytes, bytesByReason }: Collected, dryRun: boolean): string {
  if (entries + objects === 0) return `${cache}: nothing to remove`;
  const reasons = Object.entries(bytesByReason).map(([reason, size]) => `${reason} ${formatSize(size)}`);
  const amounts = `${entries} entries and ${objects} objects, ${formatSize(bytes)}`;
  return `${cache}: ${dryRun ? "would remove" : "removed"} ${amounts} (${reasons.join(", ")})`;
}
