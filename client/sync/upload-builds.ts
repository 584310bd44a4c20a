// One pass from the build folder to the server. `put` makes one, and a watcher many.
import { contentId } from "../../protocol/entry.js";
import { type Records, withRecords } from "../checkout/records.js";
import type { OpenProject } from "../kinds/open-project.js";
import { type ChooseOptions, chooseUploads } from "./choose-uploads.js";
import type { AddOptions, UploadSession } from "./upload.js";

export async function uploadBuilds(
  project: OpenProject,
  session: UploadSession,
  options: ChooseOptions & AddOptions,
): Promise<void> {
  // The lock is not held during the upload, which checks each file again as it packs it.
  const { uploads, skipped } = await withRecords(project.memoPlace, options, (records) => {
    recordArchives(session, records);
    return chooseUploads(project, records, session.destination, options);
  });
  for (const [target, reason] of skipped) session.skip(target, reason);
  await session.add(uploads, project.workspace, options);
  // The next pass has to write the records anyway.
  if (options.inBackground || session.packed.size === 0) return;
  await withRecords(project.memoPlace, options, (records) => recordArchives(session, records));
}

/** The next upload of the same files, under any key, then needs no packing. */
function recordArchives({ packed }: UploadSession, records: Records): void {
  for (const [upload, archive] of packed) {
    const record = records.find(upload.target);
    const isSame = record !== undefined && contentId(record.files) === contentId(upload.record.files);
    if (isSame) records.set(upload.target, { ...record, archive });
  }
  packed.clear();
}
