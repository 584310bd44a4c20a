import { promisify } from "node:util";
import { gunzip, gzip } from "node:zlib";
import { describeError } from "../errors.js";
import type { BlobStore } from "../stores/blob-store.js";
import { checkVersion } from "../stores/check-version.js";
import type { Change } from "../stores/index-store.js";
import { readBlob } from "../stores/read-blob.js";
import { StoreError } from "../stores/store-error.js";

const PAGE_VERSION = 1;

/** Commits and checkpoints are cut at about this much text, which bounds memory and each call to the index. */
export const PAGE_BYTES = 2 * 1024 * 1024;

/** What to do about a page that is damaged or missing. */
export const WAY_OUT = "Restore it, or run verify --repair and then repeat any revocation or purge that it held";

/** Any blob of a journal: a commit, a part of a checkpoint, or a checkpoint, which only lists its parts. */
export interface Page {
  /** Random, so that a writer can recognise its own commit. */
  id?: string;
  changes: readonly Change[];
  parts?: readonly string[];
}

/** A change's share of {@link PAGE_BYTES}. The constant keeps a page of tiny rows to about 10,000. */
export function weighChange([, key, value]: Change): number {
  return 200 + key.length + (value?.length ?? 0);
}

export function encodePage(page: Page): Promise<Buffer> {
  return promisify(gzip)(JSON.stringify({ version: PAGE_VERSION, ...page }), { level: 1 });
}

/** A page cannot be read, as when it was cut short. From `checkIsWhole`, it may also be missing. */
export class PageDamaged extends StoreError {}

export async function readPage(blobs: BlobStore, key: string): Promise<Page | undefined> {
  const bytes = await readBlob(blobs, key);
  if (bytes === undefined) return undefined;
  let page: Page & { version: unknown };
  try {
    page = JSON.parse((await promisify(gunzip)(bytes, { chunkSize: 256 * 1024 })).toString());
    if (typeof page.version !== "number") throw new Error("it has no version");
  } catch (cause) {
    throw new PageDamaged("blobs", `${key} is damaged (${describeError(cause)}). ${WAY_OUT}`, { cause });
  }
  checkVersion(key, page.version, PAGE_VERSION);
  return page;
}
