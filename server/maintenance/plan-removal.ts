// Planning is pure: from an inventory, to a reason for each item that is to go.
import type { CacheLimits } from "../cache/caches.js";
import { REMOVAL_REASONS, type RemovalReason, type Trust, trustOf } from "../cache/model.js";
import { QUOTA_BOUNDS, quotaFill } from "../cache/quota.js";
import { type Amounts, count, noAmounts } from "../cache/totals.js";
import type { Inventory, Item } from "./inventory.js";

/** How long an uploaded archive waits for the entry that names it. */
const UNNAMED_ARCHIVE_MS = 60 * 60 * 1000;
/** Shares of the cap. Trimming to the very mark would make the next upload start another run. */
const TRUSTED_FILL = { trimAbove: 1, trimTo: 0.9 };
/** Untrusted uploads are refused at the quota, so eviction has to make room below it. */
export const UNTRUSTED_FILL = { trimAbove: 0.9, trimTo: 0.8 };
/** The share of a full cache that archives may take from entries while they wait to be named. */
const WAITING_SHARE = 0.1;

export interface Usage {
  now: number;
  /** Uses before this time may have been forgotten. */
  recordedSince: number;
  /** By item: when it was stored or last used. */
  usedAt: Float64Array;
}

/** Counts what holds each item: itself, if it is wanted for its own sake, and whatever names it. */
export class Plan {
  readonly kept = { trusted: noAmounts(), untrusted: noAmounts() };
  /** By item: 0, or the place of its reason in `REMOVAL_REASONS` plus 1. */
  private readonly reasons: Uint8Array;
  private readonly holds: Int32Array;
  private readonly released: Uint8Array;

  constructor(readonly inventory: Inventory) {
    this.reasons = new Uint8Array(inventory.size);
    this.holds = new Int32Array(inventory.size);
    this.released = new Uint8Array(inventory.size);
    for (const item of inventory.items()) {
      this.count(item, 1);
      if (inventory.isWantedItself(item)) this.addHold(item, 1);
      for (const held of this.heldBy(item)) this.addHold(held, 1);
    }
  }

  removes = (item: Item) => this.reasons[item] !== 0;
  reasonFor = (item: Item) => REMOVAL_REASONS[(this.reasons[item] ?? 0) - 1] as RemovalReason;
  isUnwanted = (item: Item) => this.holds[item] === 0;
  losesWhatItNames = (item: Item) => this.inventory.needsOf(item).some(this.removes);

  /** An untrusted scope may name a trusted object, but cannot keep it alive. */
  heldBy(item: Item) {
    const { inventory } = this;
    return inventory.needsOf(item).filter((needed) => inventory.scopeOf(needed) === inventory.scopeOf(item));
  }

  /** Whatever holds it. What only it held goes too. */
  remove(item: Item, reason: RemovalReason): void {
    if (this.removes(item)) return;
    this.reasons[item] = REMOVAL_REASONS.indexOf(reason) + 1;
    this.count(item, -1);
    for (const held of this.heldBy(item)) {
      this.addHold(held, -1);
      if (this.isUnwanted(held)) this.remove(held, reason);
    }
  }

  /** It is no longer wanted for its own sake, and goes as soon as nothing else holds it. */
  release(item: Item, reason: RemovalReason): void {
    if (this.inventory.isWantedItself(item) && !this.released[item]) this.addHold(item, -1);
    this.released[item] = 1;
    if (this.isUnwanted(item)) this.remove(item, reason);
  }

  private addHold(item: Item, added: number): void {
    this.holds[item] = (this.holds[item] ?? 0) + added;
  }

  private count(item: Item, sign: 1 | -1): void {
    const counted = this.inventory.countedAs(item);
    count(this.kept[trustOf(counted.scope)], counted, sign);
  }
}

/** These items, whatever names them, and the archives that nothing else names. Pins do not count. */
export function planRemoval(inventory: Inventory, items: Iterable<Item>, reason: RemovalReason): Plan {
  const plan = new Plan(inventory);
  for (const item of items) plan.remove(item, reason);
  for (const item of inventory.items(plan.losesWhatItNames)) plan.remove(item, reason);
  return plan;
}

/** What to evict, least recently used first, beside the objects already known to be lost. */
export function planEviction(inventory: Inventory, lost: Iterable<Item>, limits: CacheLimits, usage: Usage): Plan {
  const plan = new Plan(inventory);
  for (const item of lost) plan.remove(item, "lost");
  trimTrusted(plan, sweep(plan, "trusted", limits.maxIdle, usage), limits.maxBytes);
  trimUntrusted(plan, sweep(plan, "untrusted", limits.untrustedMaxIdle, usage), limits.untrustedMaxBytes);
  return plan;
}

/**
 * Removes what is broken, abandoned or idle. Returns what could go next, least recently used first: the items that are
 * wanted for their own sake, and the archives that still wait to be named.
 */
function sweep(plan: Plan, trust: Trust, maxIdle: number, { now, recordedSince, usedAt }: Usage): Uint32Array {
  const { inventory } = plan;
  const isPinned = (item: Item) => trust === "trusted" && inventory.isEntry(item) && inventory.hasPinnedKey(item);
  const isIdle = (item: Item) => maxIdle > 0 && Math.max(usedAt[item] ?? 0, recordedSince) < now - maxIdle * 1000;
  const candidates = new Uint32Array(inventory.size);
  let length = 0;
  for (const item of inventory.items((item) => trustOf(inventory.scopeOf(item)) === trust && !isPinned(item))) {
    if (inventory.isBroken(item) || plan.losesWhatItNames(item)) plan.remove(item, "lost");
    else if (plan.isUnwanted(item) && inventory.storedAt(item) < now - UNNAMED_ARCHIVE_MS)
      plan.remove(item, "abandoned");
    else if (inventory.isWantedItself(item) || plan.isUnwanted(item)) candidates[length++] = item;
  }
  const byAge = candidates
    .subarray(0, length)
    .sort((a, b) => (usedAt[a] ?? 0) - (usedAt[b] ?? 0) || inventory.storedAt(a) - inventory.storedAt(b));
  for (const item of byAge) if (inventory.isWantedItself(item) && isIdle(item)) plan.release(item, "idle");
  return byAge.filter((item) => !plan.removes(item));
}

function trimTrusted(plan: Plan, oldestFirst: Uint32Array, cap: number): void {
  const { inventory, kept } = plan;
  const isAbove = (share: number) => cap > 0 && kept.trusted.bytes > share * cap;
  if (!isAbove(TRUSTED_FILL.trimAbove)) return;

  // What could not stay even alone goes first, or it would push everything else out before its own turn came.
  const isTooLarge = (item: Item) => inventory.bytesOf(item) > TRUSTED_FILL.trimTo * cap;
  for (const item of oldestFirst)
    if (isTooLarge(item) || plan.heldBy(item).some(isTooLarge)) plan.release(item, "size");

  const waiting = oldestFirst.filter((item) => !inventory.isWantedItself(item) && !plan.removes(item));
  let waitingBytes = waiting.reduce((sum, item) => sum + inventory.bytesOf(item), 0);
  for (const item of waiting.sort((a, b) => inventory.bytesOf(b) - inventory.bytesOf(a))) {
    if (waitingBytes <= WAITING_SHARE * cap || !isAbove(TRUSTED_FILL.trimAbove)) break;
    plan.remove(item, "size");
    waitingBytes -= inventory.bytesOf(item);
  }

  if (!isAbove(TRUSTED_FILL.trimAbove)) return;
  for (const item of oldestFirst) {
    if (inventory.isWantedItself(item) && isAbove(TRUSTED_FILL.trimTo)) plan.release(item, "size");
  }
}

/** For each of the quota's bounds, the scope that takes the most of that bound pays first. */
function trimUntrusted(plan: Plan, oldestFirst: Uint32Array, quota: number): void {
  const { untrusted } = plan.kept;
  if (quotaFill(untrusted, quota) <= UNTRUSTED_FILL.trimAbove) return;
  for (const { measure, limit } of QUOTA_BOUNDS) {
    const isOver = () => measure(untrusted) > UNTRUSTED_FILL.trimTo * limit(quota);
    if (!isOver()) continue;
    for (const item of largestScopeFirst(plan, oldestFirst, measure)) if (isOver()) plan.release(item, "size");
  }
}

/** Reorders items so that each is the oldest of the scope that is largest at that point. */
function largestScopeFirst(plan: Plan, oldestFirst: Uint32Array, measure: (amounts: Amounts) => number): Uint32Array {
  const { inventory } = plan;
  const scopes = new Map<string, Amounts>();
  const isCounted = new Uint8Array(inventory.size);
  // By item: the size of its scope once all that is older has gone. An object counts for the newest item that holds it.
  const scopeSize = new Float64Array(inventory.size);
  const left = oldestFirst.filter((item) => !plan.removes(item));
  for (const item of left.toReversed()) {
    const amounts = scopes.get(inventory.scopeOf(item)) ?? noAmounts();
    scopes.set(inventory.scopeOf(item), amounts);
    for (const part of [item, ...plan.heldBy(item)]) {
      if (!isCounted[part]) count(amounts, inventory.countedAs(part));
      isCounted[part] = 1;
    }
    scopeSize[item] = measure(amounts);
  }
  return left.sort((a, b) => (scopeSize[b] ?? 0) - (scopeSize[a] ?? 0));
}
