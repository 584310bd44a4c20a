// A fresh checkout cannot know which file targets a lakefile makes. So for each group of them the cache and the local
// store hold a listing of their names. It is only a hint, since each name still needs a build of its own.
import { sha256 } from "../../../protocol/digest.js";
import type { EntryBody } from "../../../protocol/entry.js";
import { ENTRY_VERSION } from "../../../protocol/entry-ids.js";
import { LIMITS } from "../../../protocol/limits.js";
import type { Build } from "../../model/build.js";
import type { Target } from "../../model/target.js";
import type { KeptBuilds } from "../../store/kept-builds.js";
import { groupBy } from "../../support/group-by.js";
import type { Upload } from "../../sync/kinds.js";
import { shortDigest } from "./survey.js";
import { FILE, type FileGroup, type FileTarget } from "./target.js";

/** Every entry names an archive. All listings share this one, which nobody downloads. */
const CONTENT = Buffer.from("lake-cache listing\n");
const CONTENT_FILE = { kind: "listing", size: CONTENT.length, sha256: sha256(CONTENT) };

export const listingTarget = (group: FileGroup): Target => ({ kind: FILE, package: group.package, name: "(listing)" });

/** Undefined unless it adds a name. A key keeps only its latest listings, so each repeats the names of the others. */
function extended(known: Pick<Build, "listing">[], members: FileTarget[]) {
  const listed = new Set(known.flatMap(({ listing }) => listing ?? []));
  if (members.every(({ name }) => listed.has(name))) return undefined;
  const listing = [...new Set([...members.map(({ name }) => name), ...listed])].slice(0, LIMITS.listedFiles).sort();
  return { listing, build: shortDigest(sha256(JSON.stringify(listing))), traces: {}, imports: [] };
}

/** `lookUp` finds the listings that the cache has. */
export async function listingUploads(
  targets: FileTarget[],
  lookUp: (keys: string[]) => Promise<EntryBody[]>,
): Promise<Upload[]> {
  const byGroup = groupBy(targets, ({ group }) => group);
  const found = groupBy(await lookUp(Array.from(byGroup.keys(), ({ key }) => key)), ({ key }) => key);
  return [...byGroup].flatMap(([group, members]): Upload | [] => {
    const [build, target, { key, inputs }] = [
      extended(found.get(group.key) ?? [], members),
      listingTarget(group),
      group,
    ];
    if (build === undefined) return [];
    const names = { key, package: group.package.declaredName, module: target.name };
    const describe = () =>
      ({ version: ENTRY_VERSION, ...names, files: [CONTENT_FILE], ...build, inputs }) as Omit<EntryBody, "archive">;
    return { ...build, target, key, files: [{ ...CONTENT_FILE, source: CONTENT }], isHint: true, describe };
  });
}

export function keepListings(targets: FileTarget[], kept: KeptBuilds): void {
  for (const [group, members] of groupBy(targets, ({ group }) => group)) {
    const [target, { key }] = [listingTarget(group), group];
    const before = kept.of(target).find((it) => it.key === key);
    const build = extended(before ? [before] : [], members);
    // Names are only hints, so they rest on nobody's word.
    if (build)
      kept.add(target, { ...build, id: key, key, files: [], origin: { type: "compiled", at: 0, on: [] } }, before);
  }
}
