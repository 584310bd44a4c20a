import { LIMITS } from "../../protocol/limits.js";
import type { ParsedEntry } from "./entry-rows.js";
import { trustOf } from "./model.js";

/** Each publish writes its key's entries to the journal again, so a small one must not drag large ones along. */
const UNTRUSTED_ROW_BYTES = 64 * 1024;

/** A key's entries, newest first, once `arriving` has been offered. It is left out if it is there, or has to yield. */
export function admitEntry(entries: readonly ParsedEntry[], arriving: ParsedEntry): readonly ParsedEntry[] {
  const isSame = (entry: ParsedEntry) =>
    entry.body.archive.digest === arriving.body.archive.digest &&
    signerOf(entry) === signerOf(arriving) &&
    identityOf(entry) === identityOf(arriving);
  if (entries.some(isSame)) return entries;
  let all = [arriving, ...entries];
  while (isTooMany(all, arriving.stored.scope)) {
    const yielding =
      all.findLast((entry) => signerOf(entry) === undefined) ??
      oldestOfLargestGroup(all, signerOf) ??
      // Anyone can make signing keys, but not tokens.
      oldestOfLargestGroup(all, (entry) => entry.stored.uploader) ??
      all.at(-1);
    if (yielding === arriving) return entries;
    all = all.filter((entry) => entry !== yielding);
  }
  return all;
}

function isTooMany(entries: ParsedEntry[], scope: string): boolean {
  if (entries.length > LIMITS.entriesPerKey) return true;
  if (entries.length === 1 || trustOf(scope) === "trusted") return false;
  return entries.reduce((sum, { line }) => sum + Buffer.byteLength(line), 0) > UNTRUSTED_ROW_BYTES;
}

/** Two equal builds are one entry, whenever each was compiled. */
const identityOf = ({ body }: ParsedEntry) => JSON.stringify({ ...body, builtAt: undefined });

const signerOf = (entry: ParsedEntry) => entry.stored.signature?.publicKey;

/** Undefined if every entry is alone in its group. */
function oldestOfLargestGroup(entries: ParsedEntry[], groupOf: (entry: ParsedEntry) => string | undefined) {
  const sizes = entries.map((entry) => entries.filter((other) => groupOf(other) === groupOf(entry)).length);
  const largest = Math.max(...sizes);
  return largest > 1 ? entries[sizes.lastIndexOf(largest)] : undefined;
}
