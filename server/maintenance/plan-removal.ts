import type { CacheLimits } from "../cache/caches.js";
import { type RemovalReason, type Trust, trustOf } from "../cache/model.js";
import { QUOTA_BYTES_PER_ITEM, quotaFill } from "../cache/quota.js";
import { count, noAmounts } from "../cache/totals.js";
import type { Inventory, Item, ObjectItem } from "./inventory.js";

/** How long an uploaded archive waits for the entry that names it. */
const UNNAMED_ARCHIVE_MS = 60 * 60 * 1000;
/** Shares of the cap. Trimming to the very mark would make the next upload start another run. */
const TRUSTED_FILL = { trimAbove: 1, trimTo: 0.9 };
/** Untrusted uploads are refused at the quota, so eviction has to make room below it. */
export const UNTRUSTED_FILL = { trimAbove: 0.9, trimTo: 0.8 };

export type Removals = Map<Item, RemovalReason>;

export interface Usage {
  now: number;
  /** Uses before this time may have been forgotten. */
  recordedSince: number;
  lastUse(item: Item): number;
}

/** Entries and stock protocols' objects are wanted for their own sake. An archive lives only through its entries. */
export const isWantedItself = (item: Item) => item.kind === "entry" || item.protocol !== "native";

/** What to evict, least recently used first, beside the objects already known to be lost. */
export function planEviction(inventory: Inventory, lost: readonly ObjectItem[], limits: CacheLimits, usage: Usage) {
  const plan = startPlan(inventory);
  const isPinned = (item: Item) =>
    item.kind === "entry" && trustOf(item.scope) === "trusted" && inventory.pinnedKeys.has(item.key);
  for (const item of lost) plan.remove(item, "lost");

  /** Removes what is broken, abandoned or idle, and returns the other wanted items, least recently used first. */
  function sweep(trust: Trust, maxIdle: number): Item[] {
    const items = plan.items.filter((item) => trustOf(item.scope) === trust && !isPinned(item));
    for (const item of items) {
      if (plan.isBroken(item)) plan.remove(item, "lost");
      if (plan.isUnwanted(item) && item.storedAt < usage.now - UNNAMED_ARCHIVE_MS) plan.remove(item, "abandoned");
    }
    const byAge = items
      .filter((item) => isWantedItself(item) && !plan.removals.has(item))
      .map((item) => ({ item, usedAt: Math.max(item.storedAt, usage.lastUse(item)) }))
      .sort((a, b) => a.usedAt - b.usedAt || a.item.storedAt - b.item.storedAt);
    const left: Item[] = [];
    for (const { item, usedAt } of byAge) {
      if (maxIdle > 0 && Math.max(usedAt, usage.recordedSince) < usage.now - maxIdle * 1000) plan.release(item, "idle");
      else left.push(item);
    }
    return left;
  }

  function trim(items: Item[], { trimAbove, trimTo }: typeof TRUSTED_FILL, fill: () => number): void {
    if (fill() <= trimAbove) return;
    for (const item of items) if (fill() > trimTo) plan.release(item, "size");
  }

  const { maxBytes, maxIdle, untrustedMaxBytes, untrustedMaxIdle } = limits;
  trim(sweep("trusted", maxIdle), TRUSTED_FILL, () => (maxBytes > 0 ? plan.kept.trusted.bytes / maxBytes : 0));
  const untrusted = largestScopeFirst(sweep("untrusted", untrustedMaxIdle));
  trim(untrusted, UNTRUSTED_FILL, () => quotaFill(plan.kept.untrusted, untrustedMaxBytes));
  return plan.removals;
}

/** Reorders items so that each is the oldest of the scope that is largest at that point. */
function largestScopeFirst(oldestFirst: Item[]): Item[] {
  const sizes = new Map<string, number>();
  const ranked = oldestFirst.toReversed().map((item) => {
    const [archive] = item.kind === "entry" ? item.needs : [];
    const bytes = item.bytes + (archive?.scope === item.scope ? archive.bytes : 0);
    const scopeSize = (sizes.get(item.scope) ?? 0) + Math.max(bytes, QUOTA_BYTES_PER_ITEM);
    sizes.set(item.scope, scopeSize);
    return { item, scopeSize };
  });
  return ranked
    .reverse()
    .sort((a, b) => b.scopeSize - a.scopeSize)
    .map(({ item }) => item);
}

/** These items, whatever names them, and the archives that nothing else names. Pins do not count. */
export function planRemoval(inventory: Inventory, items: readonly Item[], reason: RemovalReason): Removals {
  const plan = startPlan(inventory);
  for (const item of items) plan.remove(item, reason);
  for (const item of plan.items) if (item.needs.some((needed) => plan.removals.has(needed))) plan.remove(item, reason);
  return plan.removals;
}

/** Counts what holds each item: itself, if it is wanted for its own sake, and whatever names it. */
function startPlan({ entries, objects }: Inventory) {
  const items: Item[] = [...entries, ...objects];
  const removals: Removals = new Map();
  const kept = { trusted: noAmounts(), untrusted: noAmounts() };
  const holds = new Map<Item, number>();
  const addHolds = (item: Item, added: number) => holds.set(item, (holds.get(item) ?? 0) + added);
  // An untrusted scope may name a trusted object, but cannot keep it alive.
  const heldBy = (item: Item) => item.needs.filter((needed) => needed.scope === item.scope);

  for (const item of items) {
    count(kept[trustOf(item.scope)], item);
    addHolds(item, isWantedItself(item) ? 1 : 0);
    for (const needed of heldBy(item)) addHolds(needed, 1);
  }

  function remove(item: Item, reason: RemovalReason): void {
    if (removals.has(item)) return;
    removals.set(item, reason);
    count(kept[trustOf(item.scope)], item, -1);
    for (const needed of heldBy(item)) release(needed, reason);
  }

  function release(item: Item, reason: RemovalReason): void {
    addHolds(item, -1);
    if (holds.get(item) === 0) remove(item, reason);
  }

  return {
    items,
    removals,
    kept,
    remove,
    release,
    isUnwanted: (item: Item) => holds.get(item) === 0,
    isBroken: (item: Item) => item.isBroken || item.needs.some((needed) => removals.has(needed)),
  };
}
