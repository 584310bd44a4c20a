import { randomUUID } from "node:crypto";
import { inChunks } from "../../protocol/support/in-chunks.js";
import { Numbering } from "../columns.js";
import { type BlobInfo, type BlobStore, JOURNAL_PREFIX } from "../stores/blob-store.js";
import type { Change } from "../stores/index-store.js";
import { StoreError } from "../stores/store-error.js";
import { encodePage, PAGE_BYTES, type Page, PageDamaged, readPage, WAY_OUT, weighChange } from "./page.js";

const PARALLEL_READS = 8;
const PARALLEL_READ_BYTES = 1024 * 1024;

export type Row = readonly [table: string, key: string, value: string];

/** Every row as it was after one commit. */
export interface Snapshot {
  sequence: number;
  /** Each row once, in batches of at most a page. It throws {@link JournalCompacted} if it cannot be trusted. */
  batches: AsyncIterable<Row[]>;
  /** Complete once `batches` has ended. */
  damage: Damage;
}

/** The pages whose changes a snapshot lacks, by their keys. */
export interface Damage {
  /** Somebody else deleted them. The index is built without them. */
  missing: string[];
  /** No index is built until they are restored or given up. */
  unreadable: string[];
}

/** One line for each page. */
export function describeDamage({ missing, unreadable }: Damage): string[] {
  return [
    ...unreadable.map((key) => `${key} is damaged`),
    ...missing.map((key) => `${key} is missing from the journal`),
  ];
}

export function checkIsWhole(damage: Damage): void {
  const [fault] = describeDamage(damage);
  if (fault !== undefined) throw new PageDamaged("blobs", `${fault}. ${WAY_OUT}`);
}

/** A checkpoint replaced the pages that were being read. Start again. */
export class JournalCompacted extends Error {
  override readonly message = "the journal was compacted while it was being read";
}

export type Journal = ReturnType<typeof openJournal>;

/**
 * One partition's history in the blob store: commits numbered from 1, and checkpoints that replace those up to theirs.
 * A checkpoint frees its commits' numbers, which a writer with an old index may take again. So whatever is read or
 * written counts only if no checkpoint is found to cover it *afterwards*.
 */
export function openJournal(blobs: BlobStore, partition: string) {
  const folder = (kind: "commits" | "checkpoints" | "parts") => `${JOURNAL_PREFIX}${partition}/${kind}/`;
  const keyOf = (kind: Parameters<typeof folder>[0], sequence: number) =>
    folder(kind) + String(sequence).padStart(16, "0");

  async function list(kind: Parameters<typeof folder>[0]): Promise<(BlobInfo & { sequence: number })[]> {
    const found = [];
    for await (const blob of blobs.list(folder(kind))) {
      const digits = /^\d{16}(?=$|-)/.exec(blob.key.slice(folder(kind).length));
      if (digits) found.push({ ...blob, sequence: Number(digits[0]) });
    }
    return found.sort((a, b) => a.sequence - b.sequence);
  }

  const lastCheckpoint = async () => (await list("checkpoints")).at(-1)?.sequence ?? 0;

  /** False if the commit may not have counted, because another has its number. */
  async function append(sequence: number, changes: readonly Change[]): Promise<boolean> {
    const id = randomUUID();
    const key = keyOf("commits", sequence);
    const created = await blobs.create(key, await encodePage({ id, changes }));
    if (!created && (await readPage(blobs, key))?.id !== id) return false;
    return (await lastCheckpoint()) < sequence;
  }

  /** The next few commits, or undefined if the journal cannot be followed from there. */
  async function commitsAfter(sequence: number): Promise<Page[] | undefined> {
    const commits: Page[] = [];
    for (let weight = 0; commits.length < PARALLEL_READS && weight < PAGE_BYTES; ) {
      const commit = await readPage(blobs, keyOf("commits", sequence + commits.length + 1));
      if (commit === undefined) break;
      commits.push(commit);
      for (const change of commit.changes) weight += weighChange(change);
    }
    const checkpoint = await lastCheckpoint();
    if (checkpoint > sequence) return undefined;
    if (commits.length > 0 || checkpoint === sequence) return commits;
    const [size] = await blobs.sizes([keyOf("commits", sequence)]);
    return size === undefined ? undefined : commits;
  }

  /** Parts without their commit are what a deleted checkpoint leaves. Taken for no history, they would cost every blob. */
  async function lostCheckpoint(): Promise<number | undefined> {
    const sequence = (await list("parts")).at(-1)?.sequence;
    if (sequence === undefined) return undefined;
    const [size] = await blobs.sizes([keyOf("commits", sequence)]);
    return size === undefined ? sequence : undefined;
  }

  async function snapshot(): Promise<Snapshot> {
    const checkpoint = await lastCheckpoint();
    const listed = await list("commits");
    const lost = checkpoint === 0 && listed[0]?.sequence !== 1 ? await lostCheckpoint() : undefined;
    const base = lost ?? checkpoint;
    const sequence = Math.max(base, listed.at(-1)?.sequence ?? 0);
    const sizes = new Map(listed.map(({ key, size }) => [key, size]));
    const damage: Damage = { missing: [], unreadable: lost ? [keyOf("checkpoints", lost)] : [] };

    async function readOrNote(key: string): Promise<Page | undefined> {
      try {
        const page = await readPage(blobs, key);
        if (page === undefined) damage.missing.push(key);
        return page;
      } catch (error) {
        if (!(error instanceof PageDamaged)) throw error;
        damage.unreadable.push(key);
        return undefined;
      }
    }

    async function* pagesAt(keys: readonly string[]): AsyncGenerator<Page> {
      const weigh = (key: string) => Math.max(sizes.get(key) ?? PAGE_BYTES / 4, PARALLEL_READ_BYTES / PARALLEL_READS);
      for (const chunk of inChunks(keys, PARALLEL_READ_BYTES, weigh)) {
        const pages = await Promise.all(chunk.map(readOrNote));
        yield* pages.filter((page) => page !== undefined);
      }
    }

    // Newest first, so that no row is held in memory, and only a fingerprint of each key that commits have changed.
    async function* batches(): AsyncGenerator<Row[]> {
      const decided = new Numbering();
      const commitKeys = Array.from({ length: sequence - base }, (_, back) => keyOf("commits", sequence - back));
      function isNewest([table, key]: Change): boolean {
        const known = decided.size;
        return decided.add(`${table} ${key}`) === known;
      }
      const isLive = (change: Change): change is Row => change[2] !== null;
      const isUnchanged = ([table, key]: Change) => !decided.has(`${table} ${key}`);
      for await (const { changes } of pagesAt(commitKeys)) yield changes.filter(isNewest).filter(isLive);
      for await (const { parts = [] } of pagesAt(checkpoint > 0 ? [keyOf("checkpoints", checkpoint)] : [])) {
        for await (const { changes } of pagesAt(parts)) yield changes.filter(isUnchanged).filter(isLive);
      }
      if ((await lastCheckpoint()) !== checkpoint) throw new JournalCompacted();
    }

    return { sequence, batches: batches(), damage };
  }

  /** Adds each part's key to `parts` before writing it. `create` may use the space that a full disk keeps back. */
  async function writeParts({ sequence, batches }: Snapshot, parts: string[]): Promise<void> {
    let pending: Row[] = [];
    let weight = 0;

    async function writePart(): Promise<void> {
      const key = `${keyOf("parts", sequence)}-${randomUUID()}`;
      parts.push(key);
      const created = await blobs.create(key, await encodePage({ changes: pending }));
      if (!created && (await readPage(blobs, key)) === undefined) throw new StoreError("blobs", `${key} was refused`);
      pending = [];
      weight = 0;
    }

    for await (const rows of batches) {
      for (const row of rows) {
        pending.push(row);
        weight += weighChange(row);
        if (weight >= PAGE_BYTES) await writePart();
      }
    }
    if (pending.length > 0) await writePart();
  }

  /** Writes a checkpoint, then deletes what it replaces. That would hide missing pages, so it takes `overGaps`. */
  async function compact({ overGaps = false } = {}): Promise<void> {
    const state = await snapshot();
    const { sequence, damage } = state;
    if (sequence === (await lastCheckpoint())) return;
    const parts: string[] = [];
    try {
      await writeParts(state, parts);
      if (!overGaps) checkIsWhole(damage);
    } catch (error) {
      // The first failure is the one to report, and the next compaction deletes whatever this leaves.
      await blobs.delete(parts).catch(() => {});
      throw error;
    }
    if (!(await blobs.create(keyOf("checkpoints", sequence), await encodePage({ changes: [], parts })))) return;

    const commits = (await list("commits")).filter((commit) => commit.sequence <= sequence);
    const older = [...(await list("checkpoints")), ...(await list("parts"))].filter((page) => page.sequence < sequence);
    await blobs.delete([...commits, ...older].map(({ key }) => key));
  }

  /** Gives up an unreadable page. An empty one takes its place, so that no commit can take its number. */
  async function blank(key: string): Promise<void> {
    await blobs.delete([key]);
    await blobs.create(key, await encodePage({ changes: [] }));
  }

  return { append, commitsAfter, snapshot, compact, blank, list };
}
