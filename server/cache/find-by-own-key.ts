// Hundreds of entries may share an own key, one for each state of the module's imports. The right one is that which
// the caller's parent commit had. So this goes through the caller's modules from the imports up, settles on a build
// for each, and looks its importers up by exactly those builds. An edited module has no entry yet: there it settles
// on the build of its former source, or in a clone without history on that of the source most like it.

import { ownKeyOf } from "../../protocol/entry.js";
import { sketchDistance } from "../../protocol/sketch.js";
import { inChunks } from "../../protocol/support/in-chunks.js";
import type { OwnLookupRequest, WantedModule } from "../../protocol/transfer-api.js";
import type { Reader } from "../journal/draft.js";
import { entryRow, exactRow, keysInHistory, moduleRow, ownKeyRow, type ParsedEntry, parseEntry } from "./entry-rows.js";
import { streamIntactLines, wireList } from "./find-entries.js";
import { type Place, scopesReadAt } from "./model.js";

const MODULES_PER_READ = 100;
/** Without an exact match, the caller can still tell by Lake's hashes which of a few fits. */
const GUESSES = 2;
/** A server from before own keys has listed its entries only by module. Those lists are read this far. */
const UNLISTED_KEYS = 4;

interface Search {
  /** In the request. */
  position: number;
  wanted: WantedModule;
  /** Its own keys and then its former ones. */
  ownKeys: string[];
  importBuilds: (string | null)[];
  /** The best entries so far: of its own keys, and of any. */
  own: Ranked[];
  settled?: Ranked;
}

interface Ranked {
  entry: ParsedEntry;
  isExact: boolean;
  score: number;
}

/** Yields wire lists. `onHit` is told of each row of entries that is used. */
export async function* findByOwnKey(
  reader: Reader,
  place: Place,
  request: OwnLookupRequest,
  onHit: (row: string) => void,
): AsyncGenerator<Buffer[]> {
  const { modules, toolchain, signers } = request;
  const scopes = scopesReadAt(place);
  const builds = new Array<string | null>(modules.length).fill(null);
  const hasListedImporter = await findImportsOfListed(reader, scopes, modules);

  function consider(search: Search, entry: ParsedEntry): void {
    const { body, stored } = entry;
    const { wanted, ownKeys, importBuilds } = search;
    if (body.package !== wanted.package || body.module !== wanted.module || body.inputs.toolchain !== toolchain) return;
    if (signers !== undefined && !signers.includes(stored.signature?.publicKey ?? "")) return;
    const have = new Set(importBuilds);
    const matches = body.imports.filter(({ build }) => build !== undefined && have.has(build)).length;
    const keyIndex = ownKeys.indexOf(ownKeyOf(body));
    const isExact = keyIndex >= 0 && matches === body.imports.length;
    const recency = keyIndex < 0 ? 0 : ownKeys.length - keyIndex;
    const distance = keyIndex < 0 ? sketchDistance(wanted.sketch, body.sketch) : 0;
    // An exact entry, then the latest source, then the nearest, then the most imports. Among equals, the first that was read.
    const ranked = { entry, isExact, score: Number(isExact) * 1e12 + recency * 1e9 - distance * 1e6 + matches };
    if (ranked.score > (search.settled?.score ?? -Infinity)) search.settled = ranked;
    if (keyIndex < 0 || keyIndex >= wanted.ownKeys.length) return;
    if (search.own.some((other) => other.entry.line === entry.line)) return;
    search.own = [...search.own, ranked].sort((a, b) => b.score - a.score).slice(0, GUESSES);
  }

  /** Considers the entries that these rows of `modules` lead to. */
  async function follow(
    searches: Search[],
    rowsOf: (search: Search, scope: string) => string[],
    limitOf?: (search: Search) => number,
  ) {
    if (searches.length === 0) return;
    for (const readScope of scopes) {
      const lists = searches.flatMap((search) => rowsOf(search, readScope).map((row) => ({ search, row })));
      const texts = await reader.read(
        "modules",
        lists.map(({ row }) => row),
      );
      const reads = lists.flatMap(({ search }, index) =>
        keysInHistory(texts[index])
          .slice(0, limitOf?.(search))
          .map((key) => ({ search, row: entryRow(readScope, key) })),
      );
      for await (const batch of streamIntactLines(
        reader,
        readScope,
        reads.map(({ row }) => row),
      )) {
        for (const [index, { search }] of reads.splice(0, batch.length).entries()) {
          for (const line of batch[index] ?? []) consider(search, parseEntry(line));
        }
      }
    }
  }

  for (const level of inLevels(modules)) {
    for (const positions of inChunks(level, MODULES_PER_READ)) {
      const searches = positions.map((position): Search => {
        const wanted = modules[position] as WantedModule;
        const importBuilds = wanted.imports.map((it) => (typeof it === "number" ? (builds[it] ?? null) : it));
        const ownKeys = [...wanted.ownKeys, ...(wanted.formerKeys ?? [])];
        return { position, wanted, ownKeys, importBuilds, own: [] };
      });
      await follow(searches, ({ ownKeys, importBuilds }, it) => ownKeys.map((key) => exactRow(it, key, importBuilds)));
      await follow(
        searches.filter(({ own }) => !own[0]?.isExact),
        ({ ownKeys, wanted, settled }, it) => (settled ? wanted.ownKeys : ownKeys).map((key) => ownKeyRow(it, key)),
      );
      await follow(
        searches.filter(({ settled }) => settled === undefined),
        ({ wanted }, it) => [moduleRow(it, wanted)],
        ({ position }) => (hasListedImporter.has(position) ? Number.POSITIVE_INFINITY : UNLISTED_KEYS),
      );

      const found = searches.flatMap(({ own }) => own.filter(({ isExact }) => isExact || !own[0]?.isExact));
      for (const { position, settled } of searches) builds[position] = settled?.entry.body.build ?? null;
      for (const { entry } of found) onHit(entryRow(entry.stored.scope, entry.body.key));
      yield [wireList(found.map(({ entry }) => entry.line))];
    }
  }
}

/** The positions of the modules that are imported by one whose own key has entries. Only their builds matter. */
async function findImportsOfListed(reader: Reader, scopes: string[], modules: WantedModule[]): Promise<Set<number>> {
  const positions = new Set<number>();
  for (const chunk of inChunks(modules, 5 * MODULES_PER_READ)) {
    const lists = chunk.flatMap((wanted) =>
      scopes.flatMap((scope) => wanted.ownKeys.map((key) => ({ wanted, row: ownKeyRow(scope, key) }))),
    );
    const texts = await reader.read(
      "modules",
      lists.map(({ row }) => row),
    );
    for (const [index, { wanted }] of lists.entries()) {
      if (texts[index] === undefined) continue;
      for (const imported of wanted.imports) if (typeof imported === "number") positions.add(imported);
    }
  }
  return positions;
}

/** The modules' positions, in groups that import only from earlier groups. */
function inLevels(modules: WantedModule[]): number[][] {
  const levelOf: number[] = [];
  const levels: number[][] = [];
  for (const [position, { imports }] of modules.entries()) {
    const level = imports.reduce<number>(
      (most, it) => Math.max(most, typeof it === "number" ? (levelOf[it] ?? -1) + 1 : 0),
      0,
    );
    levelOf.push(level);
    levels[level] ??= [];
    levels[level].push(position);
  }
  return levels;
}
