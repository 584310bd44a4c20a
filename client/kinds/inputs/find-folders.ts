import { readRange } from "../../support/files.js";

const SCAN_BYTES = 4 * 1024 * 1024;
const NAME_CHARACTER = /[\w.-]/;

/** Those of these folders whose path the file holds. */
export function findFolders(path: string, size: number, folders: string[]): Set<string> {
  const spellings = folders.flatMap((folder) =>
    [...new Set([folder, folder.replaceAll("\\", "/")])].map((text) => ({ folder, needle: Buffer.from(text) })),
  );
  const overlap = Math.max(...spellings.map(({ needle }) => needle.length));
  const held = new Set<string>();
  for (let start = 0; start < size; start += SCAN_BYTES) {
    const bytes = readRange(path, start, Math.min(size - start, SCAN_BYTES + overlap));
    for (const { folder, needle } of spellings) {
      // `/src` is not in `/usr/src` or in `/srcs`, but it is in `-L/src`.
      for (let at = bytes.indexOf(needle); at >= 0 && !held.has(folder); at = bytes.indexOf(needle, at + 1)) {
        const before = bytes.toString("latin1", Math.max(0, at - 2), at).replace(/-[A-Z]$/, "");
        const after = bytes.toString("latin1", at + needle.length, at + needle.length + 1);
        if (!NAME_CHARACTER.test(before.slice(-1) + after)) held.add(folder);
      }
    }
  }
  return held;
}
