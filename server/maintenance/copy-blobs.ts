import { isDeepStrictEqual } from "node:util";
import { mapInParallel } from "../../protocol/support/map-in-parallel.js";
import { SettingsError } from "../errors.js";
import { type BlobStore, JOURNAL_PREFIX } from "../stores/blob-store.js";
import { readBlob } from "../stores/read-blob.js";

const PARALLEL_COPIES = 16;

export interface Copied {
  copied: number;
  /** Already there, from an earlier run. */
  present: number;
  bytes: number;
}

/**
 * Copies one server's blobs into a store that is empty or holds an earlier attempt, and changes nothing in the source.
 * The journal goes last, so that it never names an object which has yet to arrive.
 */
export async function copyBlobs(source: BlobStore, target: BlobStore): Promise<Copied> {
  const journal = await sizesUnder(source, JOURNAL_PREFIX);
  const present = await sizesUnder(target, "v1/");
  await refuseOtherJournal(source, target, [...present.keys()].filter(isJournal));
  const outcome = { copied: 0, present: 0, bytes: 0 };

  async function copy([key, size]: [string, number]): Promise<void> {
    if (present.get(key) === size) {
      outcome.present++;
      return;
    }
    const blob = await source.get(key);
    if (blob === undefined) throw sourceChanged();
    await target.put(key, { size: blob.size, chunks: blob.body });
    outcome.copied++;
    outcome.bytes += blob.size;
  }

  async function checkSourceIsStill(): Promise<void> {
    if (!isDeepStrictEqual(await sizesUnder(source, JOURNAL_PREFIX), journal)) throw sourceChanged();
  }

  const others = [...(await sizesUnder(source, "v1/"))].filter(([key]) => !isJournal(key));
  await mapInParallel(others, PARALLEL_COPIES, copy);
  await checkSourceIsStill();
  await mapInParallel([...journal], PARALLEL_COPIES, copy);
  await checkSourceIsStill();
  return outcome;
}

const isJournal = (key: string) => key.startsWith(JOURNAL_PREFIX);

async function sizesUnder(blobs: BlobStore, prefix: string): Promise<Map<string, number>> {
  const sizes = new Map<string, number>();
  for await (const { key, size } of blobs.list(prefix)) sizes.set(key, size);
  return sizes;
}

/** Two journals cannot be merged: both number their commits from 1. */
async function refuseOtherJournal(source: BlobStore, target: BlobStore, pages: string[]): Promise<void> {
  await mapInParallel(pages, PARALLEL_COPIES, async (key) => {
    if (isDeepStrictEqual(await readBlob(source, key), await readBlob(target, key))) return;
    throw new SettingsError(
      `the bucket already holds a server's records (${key}), and they are not this folder's`,
      "Nothing was changed. Migrate to an empty bucket or --s3-prefix, before any server starts on it.",
    );
  });
}

function sourceChanged(): SettingsError {
  return new SettingsError(
    "the data folder changed during the copy",
    "Stop the server that uses it and run migrate again, which copies only what is new.",
  );
}
