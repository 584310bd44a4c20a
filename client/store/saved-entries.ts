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
import { namesIn, replaceFile } from "../support/files.js";
import { groupBy } from "../support/group-by.js";
import { ENTRIES_FOLDER } from "./trim.js";

/** A file's first line. The reply follows as it came, because compressing it again would cost more than the look-up. */
interface Heading {
  encoding: string | undefined;
  keys: string[];
  /** Absent in the files of the first release. */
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
  } catch {
    // Only `--offline` will miss them.
  }
}

/** Those under these keys, and perhaps others, of every scope. They are in the order that a server gives. */
export async function readSavedEntries(
  home: string,
  server: Server,
  by: Names,
  keys: Set<string>,
): Promise<StoredEntry[]> {
  const folder = folderOf(home, server);
  const saved: StoredEntry[][] = [];
  for (const name of namesIn(folder)) saved.push(await readIfWanted(join(folder, name), by, keys).catch(() => []));
  const distinct = new Map(
    saved.flat().map((entry) => [`${entry.scope} ${entry.signature?.value} ${entry.body}`, entry]),
  );
  const isTrusted = ({ scope }: StoredEntry) => Number(scope === TRUSTED_SCOPE);
  return [...distinct.values()].sort((a, b) => isTrusted(a) - isTrusted(b) || b.uploadedAt - a.uploadedAt);
}

function folderOf(home: string, server: Server): string {
  return join(home, ENTRIES_FOLDER, cacheId(server));
}

async function readIfWanted(path: string, by: Names, keys: Set<string>): Promise<StoredEntry[]> {
  const bytes = readFileSync(path);
  const lineEnd = bytes.indexOf("\n");
  const heading: Heading = JSON.parse(bytes.toString("utf8", 0, lineEnd));
  if (heading[by]?.some((key) => keys.has(key)) === false || !path.endsWith(sha256(bytes))) return [];
  return EntriesReply.parse(await parseEncodedJson({ ...heading, bytes: bytes.subarray(lineEnd + 1) })).entries;
}
