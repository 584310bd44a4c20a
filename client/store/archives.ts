// Reads the local store's archives. It is only a cache: what cannot be read is absent.
import { closeSync, openSync, readdirSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { sha256 } from "../../protocol/digest.js";
import { ARCHIVES_FOLDER } from "./folders.js";
import { readList, readRange } from "./pack-list.js";

/** Where a pack says that an archive is. */
export interface StoredCopy {
  pack: string;
  start: number;
  size: number;
}

/** The copies of each of these that has any. There are several if one was damaged, or two processes stored it. */
export function findStoredArchives(home: string, digests: string[]): Map<string, StoredCopy[]> {
  const wanted = new Set(digests);
  const found = new Map<string, StoredCopy[]>();
  if (wanted.size === 0) return found;
  const folder = join(home, ARCHIVES_FOLDER);
  for (const name of quietly(() => readdirSync(folder)) ?? []) {
    if (!/^[0-9a-f]{64}$/.test(name)) continue;
    const pack = join(folder, name);
    let start = 0;
    for (const { digest, size } of quietly(() => readList(pack)) ?? []) {
      if (wanted.has(digest)) found.set(digest, [...(found.get(digest) ?? []), { pack, start, size }]);
      start += size;
    }
  }
  return found;
}

/** Undefined when every copy is gone or damaged. Reading counts as use of the pack, for trimming. */
export function readStoredArchive(digest: string, copies: StoredCopy[] = []): Buffer | undefined {
  for (const copy of copies) {
    const bytes = quietly(() => readCopy(copy));
    if (bytes === undefined || sha256(bytes) !== digest) continue;
    quietly(() => utimesSync(copy.pack, new Date(), new Date()));
    return bytes;
  }
  return undefined;
}

function readCopy({ pack, start, size }: StoredCopy): Buffer {
  const file = openSync(pack, "r");
  try {
    return readRange(file, start, size);
  } finally {
    closeSync(file);
  }
}

/** Another process may have trimmed the store, or it may be read-only. */
function quietly<Result>(work: () => Result): Result | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}
