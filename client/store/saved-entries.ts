// The look-ups' replies that earlier runs chose from, kept for `get --offline`.

import { mkdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { sha256 } from "../../protocol/digest.js";
import type { StoredEntry } from "../../protocol/entry.js";
import { ownKeyOf } from "../../protocol/entry-ids.js";
import { TRUSTED_SCOPE } from "../../protocol/names.js";
import { EntriesReply } from "../../protocol/transfer-api.js";
import type { ServerResult } from "../model/build.js";
import { parseEncodedJson } from "../remote/replies.js";
import { cacheId, type Server } from "../settings/settings.js";
import { isTemporaryName, namesIn, removeFile, replaceFile } from "../support/files.js";
import { groupBy } from "../support/group-by.js";
import { readStamp } from "../support/stamp.js";
import { ENTRIES_FOLDER } from "./trim.js";

/** A file's first line. The reply follows as it came, because compressing it again would cost more than the look-up. */
interface Heading {
  encoding: string | undefined;
  keys: string[];
  /** A file without it may have any own key. */
  ownKeys?: string[];
}

type Names = "keys" | "ownKeys";

export function saveEntries(home: string, server: Server, chosen: ServerResult[]): void {
  try {
    const folder = folderOf(home, server);
    mkdirSync(folder, { recursive: true });
    for (const [reply, entries] of groupBy(chosen, (entry) => entry.reply)) {
      if (reply === undefined) continue;
      const [keys, ownKeys] = [entries.map(({ build }) => build.key), entries.map(({ build }) => ownKeyOf(build))];
      const heading: Heading = { encoding: reply.encoding, keys, ownKeys };
      const bytes = Buffer.concat([Buffer.from(`${JSON.stringify(heading)}\n`), reply.bytes]);
      replaceFile(join(folder, sha256(bytes)), bytes);
    }
    for (const path of listReplies(folder).spent) removeFile(path);
  } catch {
    // Only `--offline` will miss them.
  }
}

/** The largest are those of whole projects, and the newest those of the changes since. */
const NEWEST_KEPT = 96;
const LARGEST_KEPT = 32;
/** Each reply has one build of a module, and two cover a branch and the main line. */
const REPLIES_PER_NAME = 2;

/** `kept` has the newest first. Its bounds keep an offline `get` from growing with the store's age. */
function listReplies(folder: string): { kept: string[]; spent: string[] } {
  const files = namesIn(folder).flatMap((name) => {
    const [size, savedAt] = (!isTemporaryName(name) && readStamp(join(folder, name))) || [];
    return size === undefined || savedAt === undefined ? [] : { path: join(folder, name), size, savedAt };
  });
  files.sort((a, b) => b.savedAt - a.savedAt);
  const spent = new Set(
    files
      .slice(NEWEST_KEPT)
      .sort((a, b) => b.size - a.size)
      .slice(LARGEST_KEPT)
      .map(({ path }) => path),
  );
  return { kept: files.map(({ path }) => path).filter((path) => !spent.has(path)), spent: [...spent] };
}

/** Those under these keys, and perhaps others, of every scope. They are in the order that a server gives. */
export async function readSavedEntries(
  home: string,
  server: Server,
  by: Names,
  keys: Set<string>,
): Promise<StoredEntry[]> {
  const wanted = new Map([...keys].map((key) => [key, REPLIES_PER_NAME]));
  const distinct = new Map<string, StoredEntry>();
  for (const path of listReplies(folderOf(home, server)).kept) {
    for (const entry of await readIfWanted(path, by, wanted).catch(() => []))
      distinct.set(`${entry.scope} ${entry.signature?.value} ${entry.body}`, entry);
  }
  const isTrusted = ({ scope }: StoredEntry) => Number(scope === TRUSTED_SCOPE);
  return [...distinct.values()].sort((a, b) => isTrusted(a) - isTrusted(b) || b.uploadedAt - a.uploadedAt);
}

function folderOf(home: string, server: Server): string {
  return join(home, ENTRIES_FOLDER, cacheId(server));
}

/** `wanted` says how many more replies to read for each name, and this counts them down. */
async function readIfWanted(path: string, by: Names, wanted: Map<string, number>): Promise<StoredEntry[]> {
  const bytes = readFileSync(path);
  const lineEnd = bytes.indexOf("\n");
  const heading: Heading = JSON.parse(bytes.toString("utf8", 0, lineEnd));
  const names = heading[by]?.filter((name) => wanted.get(name));
  if (names?.length === 0 || !path.endsWith(sha256(bytes))) return [];
  for (const name of new Set(names)) wanted.set(name, (wanted.get(name) ?? 1) - 1);
  return EntriesReply.parse(await parseEncodedJson({ ...heading, bytes: bytes.subarray(lineEnd + 1) })).entries;
}
