// A fresh checkout cannot know which file targets a lakefile makes. So for each group of them the cache holds a
// listing: an entry with their names. It is only a hint, since each name still needs an entry of its own.
import { sha256 } from "../../../protocol/digest.js";
import { ENTRY_VERSION } from "../../../protocol/entry-ids.js";
import { LIMITS } from "../../../protocol/limits.js";
import { groupBy } from "../../support/group-by.js";
import type { FileUpload } from "./describe.js";
import { shortDigest } from "./survey.js";

export const LISTING_NAME = "(listing)";

/** Every entry names an archive. All listings share this one, which nobody downloads. */
const CONTENT = Buffer.from("lake-cache listing\n");

/** The listings that would add a name to those in the cache, which `lookUp` finds. */
export async function newListings(
  uploads: FileUpload[],
  lookUp: (keys: string[]) => Promise<Pick<FileUpload, "body">[]>,
): Promise<FileUpload[]> {
  const byGroup = groupBy(uploads, ({ target }) => target.group);
  const found = groupBy(await lookUp(Array.from(byGroup.keys(), ({ key }) => key)), ({ body }) => body.key);
  return [...byGroup].flatMap(([group, members]): FileUpload | [] => {
    const listed = new Set(found.get(group.key)?.flatMap(({ body }) => body.listing ?? []));
    const ours = members.map(({ target }) => target.name);
    if (ours.every((name) => listed.has(name))) return [];
    // A key keeps only its latest entries, so each one repeats the names of the others.
    const listing = [...new Set([...ours, ...listed])].slice(0, LIMITS.listedFiles).sort();
    const files = [{ kind: "listing", size: CONTENT.length, sha256: sha256(CONTENT) }];
    const body: FileUpload["body"] = {
      version: ENTRY_VERSION,
      key: group.key,
      package: group.package.declaredName,
      module: LISTING_NAME,
      files,
      traces: {},
      build: shortDigest(sha256(JSON.stringify(listing))),
      imports: [],
      inputs: group.inputs,
      listing,
    };
    const target = { package: group.package, name: LISTING_NAME, group };
    return { target, record: { files }, body, content: CONTENT };
  });
}
