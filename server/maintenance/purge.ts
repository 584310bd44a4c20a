import { randomUUID } from "node:crypto";
import type { PurgeProgress, PurgeRequest } from "../../protocol/admin-api.js";
import { type EntryLine, parseEntry } from "../cache/entry-rows.js";
import { recordWithdrawal } from "../cache/withdrawals.js";
import type { Core } from "../core.js";
import { ApiError } from "../errors.js";
import { describeDamage, type Row } from "../journal/journal.js";
import { matchesWildcards } from "../matches-wildcards.js";
import { type Item, type Selector, withInventory } from "./inventory.js";
import { mendIndex } from "./mend-index.js";
import { planRemoval } from "./plan-removal.js";
import { removeItems } from "./remove-items.js";
import { visitRow } from "./scan-cache.js";

/** How far a purge has got. It changes as the purge runs. */
export interface PurgeState extends Omit<PurgeProgress, "id"> {
  /** How many have been removed so far; at the end, how many met the conditions. */
  entries: number;
  /** The last commit whose entries it has seen. */
  sequence: number;
}

/** `entries` is what earlier attempts have removed. */
export function newPurgeState(entries = 0): PurgeState {
  return { phase: "waiting", done: 0, total: 0, entries, sequence: 0 };
}

/**
 * Removes and revokes the entries that meet every condition, pinned or not. Unless a key, module, package or toolchain
 * is named, it removes stock protocols' objects too, counting each as an entry, and archives that no entry names yet.
 */
export async function purge(core: Core, cache: string, request: PurgeRequest, state: PurgeState, signal?: AbortSignal) {
  const onProgress = (done: number, total: number) => {
    state.phase = "reading";
    state.done = done;
    state.total = Math.max(done, total);
  };
  await core.ledger.partition(cache).catchUp();
  await withInventory(core, cache, { select: selectorOf(request), signal, onProgress }, async (inventory) => {
    const isMatch = (item: Item) => inventory.isSelected(item) && inventory.isWantedItself(item);
    const [lostPage] = describeDamage(inventory.damage);
    const counted = state.entries + countOf(inventory.items(isMatch));
    if (!request.dryRun) {
      if (lostPage === undefined) await mendIndex(core, inventory);
      const revoke = request.revoke ?? true;
      const takesStockFiles = !inventory.items((item) => inventory.isObject(item) && isMatch(item)).next().done;
      if (revoke && takesStockFiles) await recordPurge(core, cache, request);
      const plan = planRemoval(inventory, inventory.items(isMatch), "purged");
      for (const item of inventory.items(inventory.isSelected)) plan.release(item, "purged");
      Object.assign(state, { phase: "removing", done: 0, total: countOf(inventory.items(plan.removes)) });
      const onRemoved = (item: Item) => {
        state.done++;
        if (isMatch(item)) state.entries++;
      };
      await removeItems(core, plan, { isForced: isMatch, revoke, signal, onRemoved });
      core.log.info({ cache, ...request, keys: request.keys?.length, entries: counted }, "purged");
    }
    if (lostPage !== undefined) {
      throw new ApiError(409, "journal_damaged", `The purge cannot see everything: ${lostPage}.`, {
        hint: "Restore that page, or run `lake-cache-server verify --repair`. Then purge again.",
      });
    }
    Object.assign(state, { entries: counted, sequence: inventory.sequence });
  });
}

function recordPurge({ ledger }: Core, cache: string, request: PurgeRequest): Promise<void> {
  const withdrawal = { kind: "purge", id: randomUUID(), at: Date.now(), request } as const;
  return ledger.partition(cache).transact(async (transaction) => recordWithdrawal(transaction, withdrawal));
}

/** Whether anything that the purge would take may have been stored after this commit. */
export async function hasMatchesAfter(core: Core, cache: string, request: PurgeRequest, sequence: number) {
  const select = selectorOf(request);
  let isFound = false;
  const visitor: Selector = {
    entry: (entry) => (isFound ||= select.entry(entry)),
    object: (object) => (isFound ||= object.protocol !== "native" && select.object(object)),
  };
  for (let seen = sequence; !isFound; ) {
    const commits = await core.ledger.partition(cache).journal.commitsAfter(seen);
    if (commits === undefined) return true;
    if (commits.length === 0) return false;
    seen += commits.length;
    for (const { changes } of commits) {
      for (const change of changes) if (change[2] !== null) visitRow(visitor, cache, change as Row);
    }
  }
  return true;
}

export function selectorOf(request: PurgeRequest): Selector {
  const { keys, module, package: packageName, toolchain, uploader, scope, since, until } = request;
  const keySet = keys && new Set(keys);
  const needsBody = module !== undefined || packageName !== undefined || toolchain !== undefined;
  const isInPeriod = (time: number) => time >= (since ?? 0) && time <= (until ?? Number.POSITIVE_INFINITY);
  // A promoted entry has two uploaders and two times, and is reached by either.
  const isFrom = (item: Pick<EntryLine, "scope" | "uploader" | "promotedBy" | "firstUploadedAt">, time: number) =>
    (uploader === undefined || item.uploader === uploader || item.promotedBy === uploader) &&
    (scope === undefined || item.scope === scope) &&
    (isInPeriod(time) || isInPeriod(item.firstUploadedAt ?? time));
  return {
    entry(entry) {
      if (!isFrom(entry, entry.uploadedAt) || keySet?.has(entry.key) === false) return false;
      if (!needsBody) return true;
      const { body } = parseEntry(entry.line);
      if (toolchain !== undefined && toolchain !== body.inputs.toolchain) return false;
      return (packageName ?? body.package) === body.package && matchesGlob(module ?? "*", body.module);
    },
    object: (object) => keys === undefined && !needsBody && isFrom(object, object.storedAt),
  };
}

/** `*` stands for any text. As in a lakefile, `A.*` is A and all below it, and `A.+` only what is below. */
function matchesGlob(glob: string, name: string): boolean {
  if (glob.endsWith(".*") && matchesWildcards(glob.slice(0, -2), name)) return true;
  return matchesWildcards(glob.replace(/\.\+$/, ".*"), name);
}

function countOf(items: Iterable<Item>): number {
  let count = 0;
  for (const _ of items) count++;
  return count;
}
