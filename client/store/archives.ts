// Reads the local store's archives. It is only a cache: what cannot be read is absent.
import { utimesSync } from "node:fs";
import { join } from "node:path";
import { sha256 } from "../../protocol/digest.js";
import { namesIn } from "../files/list-files.js";
import { readRange } from "../files/read-range.js";
import { ARCHIVES_FOLDER } from "./folders.js";
import { readList } from "./pack-list.js";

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
  for (const name of namesIn(folder)) {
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
    const bytes = quietly(() => readRange(copy.pack, copy.start, copy.size));
    if (bytes === undefined || sha256(bytes) !== digest) continue;
    quietly(() => utimesSync(copy.pack, new Date(), new Date()));
    return bytes;
  }
  return undefined;
}

/** Another process may have trimmed the store, or it may be read-only. */
function quietly<Result>(work: () => Result): Result | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}
