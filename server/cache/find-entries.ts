// Both searches yield entries a few at a time, so that a reply's size does not decide the server's memory.
// The reader's own scope is searched to the end before the next.
import { inChunks } from "../../protocol/support/in-chunks.js";
import type { NearestRequest } from "../../protocol/transfer-api.js";
import type { Reader } from "../journal/draft.js";
import {
  archiveOf,
  entryRow,
  keysInHistory,
  linesOf,
  moduleRow,
  type ParsedEntry,
  parseEntry,
  wireFormOf,
} from "./entry-rows.js";
import { streamEntryRows } from "./entry-table.js";
import { type Place, scopesReadAt, scopesReadBy } from "./model.js";
import { objectRow } from "./object-rows.js";
import type { KnownRows, RowMemo } from "./row-memo.js";

const MODULES_PER_READ = 500;
const KEYS_PER_PIECE = 200;
const LARGEST_REMEMBERED = 32 * 1024;
const NO_ENTRIES = Buffer.alloc(0);

type WantedModule = NearestRequest["modules"][number];

/** A row's intact entries, as `wireList` gives them. */
export interface FoundRow {
  row: string;
  wire: Buffer;
}

/** The entries under these keys, as wire lists. `onHit` is told of each row that has any. */
export async function* findEntries(
  reader: Reader,
  memo: RowMemo<FoundRow>,
  place: Place,
  keys: readonly string[],
  onHit: (position: number, row: string) => void,
): AsyncGenerator<Buffer[]> {
  for (const readScope of scopesReadAt(place)) {
    let position = 0;
    for await (const batch of streamFoundRows(reader, await memo(place.cache, readScope), readScope, keys)) {
      for (const { row, wire } of batch) {
        if (wire.length > 0) onHit(position, row);
        position++;
      }
      yield batch.map(({ wire }) => wire);
    }
  }
}

/** One for each key, in order. Only those that are not known are read. */
async function* streamFoundRows(reader: Reader, known: KnownRows<FoundRow>, scope: string, keys: readonly string[]) {
  for (const chunk of inChunks(keys, KEYS_PER_PIECE)) {
    const recalled = chunk.map(known.get);
    const unread = chunk.filter((_, position) => recalled[position] === undefined);
    const rows = unread.map((key) => entryRow(scope, key));
    let [position, readCount] = [0, 0];
    let found: FoundRow[] = [];
    const takeRecalled = () => {
      for (let next = recalled[position]; next !== undefined; next = recalled[++position]) found.push(next);
    };
    for await (const batch of streamIntactLines(reader, scope, rows)) {
      for (const lines of batch) {
        takeRecalled();
        const read = { row: rows[readCount++] ?? "", wire: wireList(lines) };
        if (read.wire.length <= LARGEST_REMEMBERED) known.set(chunk[position] ?? "", read, weighRow(read));
        found.push(read);
        position++;
      }
      yield found;
      found = [];
    }
    takeRecalled();
    yield found;
  }
}

const weighRow = ({ wire }: FoundRow) => wire.length + 400;

/** Entries as they go on the wire, each after a comma. Not in Node's shared pool, which a kept one would pin. */
export function wireList(lines: string[]): Buffer {
  if (lines.length === 0) return NO_ENTRIES;
  const text = `,${lines.map(wireFormOf).join(",")}`;
  const bytes = Buffer.allocUnsafeSlow(Buffer.byteLength(text));
  bytes.write(text);
  return bytes;
}

/** Each module's newest entries under any key, as wire lists. */
export async function* findNearest(reader: Reader, place: Place, { modules, limit }: NearestRequest) {
  for (const chunk of inChunks(modules, MODULES_PER_READ)) {
    const searches = chunk.map((wanted) => ({ wanted, room: limit }));
    for (const readScope of scopesReadAt(place)) yield* searchScope(reader, readScope, searches);
  }
}

async function* searchScope(reader: Reader, scope: string, searches: { wanted: WantedModule; room: number }[]) {
  const moduleRows = searches.map(({ wanted }) => moduleRow(scope, wanted));
  const histories = await reader.read("modules", moduleRows);
  const reads = searches.flatMap((search, position) => {
    const keys = keysInHistory(histories[position]).slice(0, search.room);
    return keys.map((key, index) => ({ search, row: entryRow(scope, key), isLast: index === keys.length - 1 }));
  });

  const rows = reads.map(({ row }) => row);
  let newest: ParsedEntry[] = [];
  for await (const batch of streamIntactLines(reader, scope, rows)) {
    const found: string[] = [];
    for (const [position, { search, isLast }] of reads.splice(0, batch.length).entries()) {
      const matching = (batch[position] ?? []).map(parseEntry).filter((entry) => isOf(search.wanted, entry));
      newest = [...newest, ...matching].sort((a, b) => b.stored.uploadedAt - a.stored.uploadedAt).slice(0, search.room);
      if (!isLast) continue;
      search.room -= newest.length;
      found.push(...newest.splice(0).map(({ line }) => line));
    }
    yield [wireList(found)];
  }
}

function isOf(wanted: WantedModule, { body }: ParsedEntry): boolean {
  return body.package === wanted.package && body.module === wanted.module;
}

/** Each row's lines, less those whose archive is known to be gone. */
export async function* streamIntactLines(
  reader: Reader,
  scope: string,
  rows: readonly string[],
): AsyncGenerator<string[][]> {
  for await (const texts of streamEntryRows(reader, rows)) {
    const lines = texts.map(linesOf);
    let unfound = lines.flat().map(archiveOf);
    for (const archiveScope of scopesReadBy(scope)) {
      if (unfound.length === 0) break;
      const objectRows = unfound.map((name) => objectRow({ protocol: "native", scope: archiveScope, name }));
      const archives = await reader.read("objects", objectRows);
      unfound = unfound.filter((_, position) => archives[position] === undefined);
    }
    const gone = new Set(unfound);
    yield gone.size === 0 ? lines : lines.map((row) => row.filter((line) => !gone.has(archiveOf(line))));
  }
}
