import type { Share, Usage } from "../../protocol/admin-api.js";
import { parseEntry } from "../cache/entry-rows.js";
import { NumberColumn, Numbering } from "../columns.js";
import type { Core } from "../core.js";
import { scanCache, type Visitor } from "../maintenance/scan-cache.js";
import { displayName } from "./history-rows.js";

/** Writers choose the names, so there can be any number. Those beyond this count only in the totals. */
const MOST_GROUPS = 10_000;
const MOST_SHARES = 1000;

interface Group extends Share {
  lastUpload: number;
}

/** What takes a cache's space, from one reading of its journal. */
export async function countUsage(core: Core, cache: string, signal: AbortSignal) {
  const countedAt = Date.now();
  const { visitor, sequence } = await scanCache(core, cache, createCounter, signal);
  return { ...visitor.finish(countedAt), sequence };
}

function createCounter() {
  const by = { package: createTally(), toolchain: createTally(), scope: createTally(), uploader: createTally() };
  const totals = { bytes: 0, entries: 0, objects: 0 };
  const withoutPackage = { lake: 0, mathlib: 0, unnamed: 0 };
  // An archive has the package and toolchain of the first entry in its scope that names it, which may come later.
  const archives = new Numbering();
  const sizes = new NumberColumn(Float64Array);
  const isNamed = new NumberColumn(Uint8Array);
  const packages = new NumberColumn(Uint32Array);
  const toolchains = new NumberColumn(Uint32Array);

  const visitor: Visitor = {
    entry({ line, scope, uploader, uploadedAt, archive }) {
      const { body } = parseEntry(line);
      const bytes = Buffer.byteLength(line);
      totals.bytes += bytes;
      totals.entries++;
      by.scope.add(scope, bytes, 1, uploadedAt);
      by.uploader.add(uploader, bytes, 1, uploadedAt);
      const packageNumber = by.package.add(body.package, bytes, 1, uploadedAt);
      const toolchainNumber = by.toolchain.add(body.inputs.toolchain, bytes, 1, uploadedAt);
      const named = archives.add(`${scope} ${archive}`);
      if (isNamed.get(named)) return;
      isNamed.set(named, 1);
      packages.set(named, packageNumber);
      toolchains.set(named, toolchainNumber);
    },

    object({ protocol, scope, name, size, uploader, storedAt }) {
      totals.bytes += size;
      totals.objects++;
      by.scope.add(scope, size, 0, storedAt);
      by.uploader.add(uploader, size, 0, storedAt);
      if (protocol === "native") sizes.set(archives.add(`${scope} ${name}`), size);
      else withoutPackage[protocol] += size;
    },
  };

  function finish(countedAt: number) {
    for (let archive = 0; archive < archives.size; archive++) {
      if (isNamed.get(archive)) {
        by.package.addBytes(packages.get(archive), sizes.get(archive));
        by.toolchain.addBytes(toolchains.get(archive), sizes.get(archive));
      } else {
        withoutPackage.unnamed += sizes.get(archive);
      }
    }
    const usage: Usage = {
      countedAt,
      ...totals,
      withoutPackage,
      package: by.package.largest(),
      toolchain: by.toolchain.largest(),
      scope: by.scope.largest(),
      uploader: by.uploader.largest(),
    };
    return { usage, scopes: by.scope.groups, hasEveryScope: by.scope.groups.length < MOST_GROUPS };
  }

  return { ...visitor, finish };
}

function createTally() {
  const numbers = new Map<string, number>();
  const groups: Group[] = [];
  return {
    groups,

    /** Returns the group's number, which is past the last if there was no room for it. */
    add(text: string, bytes: number, entries: number, uploadedAt: number): number {
      const name = displayName(text);
      const number = numbers.get(name) ?? groups.length;
      if (number === MOST_GROUPS) return number;
      const group = groups[number] ?? { name, bytes: 0, entries: 0, lastUpload: 0 };
      numbers.set(name, number);
      groups[number] = group;
      group.bytes += bytes;
      group.entries += entries;
      group.lastUpload = Math.max(group.lastUpload, uploadedAt);
      return number;
    },

    addBytes(number: number, bytes: number): void {
      const group = groups[number];
      if (group) group.bytes += bytes;
    },

    largest: (): Share[] =>
      groups
        .toSorted((a, b) => b.bytes - a.bytes)
        .slice(0, MOST_SHARES)
        .map(({ name, bytes, entries }) => ({ name, bytes, entries })),
  };
}
