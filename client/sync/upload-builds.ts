// One pass from the build folder to the server. `put` makes one, and a watcher many.
import { contentId } from "../../protocol/entry-ids.js";
import { type Records, withRecords } from "../checkout/records.js";
import { chooseUploads, type Vouching } from "./choose-uploads.js";
import type { Checkout, ShareOptions } from "./kinds.js";
import type { AddOptions, UploadSession } from "./upload.js";

export async function uploadBuilds(
  checkout: Checkout,
  session: UploadSession,
  options: ShareOptions & Vouching & AddOptions,
): Promise<void> {
  // The lock is not held during the upload, which checks each file again as it packs it.
  const shareables = await withRecords(checkout.memoPlace, options, (records) => {
    recordNews(session, records);
    return checkout.listShareable(records, options);
  });
  const { uploads, skipped } = chooseUploads(shareables, checkout.workspace, session.trust, options);
  for (const [target, reason] of skipped) session.skip(target, reason);
  await session.add(uploads, checkout, options);
  // The next pass has to write the records anyway.
  if (options.inBackground || session.news.size === 0) return;
  await withRecords(checkout.memoPlace, options, (records) => recordNews(session, records));
}

/** The next upload of the same files then needs no packing, and the next `get` keeps what was promoted. */
function recordNews({ news }: UploadSession, records: Records): void {
  for (const [{ target, files }, learnt] of news) {
    const record = records.find(target);
    if (record !== undefined && contentId(record.files) === contentId(files))
      records.set(target, { ...record, ...learnt });
  }
  news.clear();
}
