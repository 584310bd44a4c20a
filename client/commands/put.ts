import { contentId } from "../../protocol/entry.js";
import { openProject } from "../checkout/open-project.js";
import { type Records, withRecords } from "../checkout/records.js";
import type { RunOptions } from "../settings/run-options.js";
import { requireServer, resolveSettings } from "../settings/settings.js";
import { chooseUploads } from "../sync/choose-uploads.js";
import { openUploadSession, type UploadSession } from "../sync/upload.js";

export interface PutOptions extends RunOptions {
  /** Upload every module that has all its files, without checking that they come from the sources on disk. */
  assumeBuilt?: boolean;
}

export interface PutResult {
  /** Modules that the cache has now, and had not. */
  uploaded: number;
  present: number;
  /** `code` is stable. */
  skipped: { package: string; module: string; code: string; reason: string }[];
  /** Archive and entry bytes sent. */
  bytes: number;
  /** The scope that was written. */
  scope: string;
}

/** Uploads the modules that are shown to be built from what is on disk now. */
export async function put(options: PutOptions = {}): Promise<PutResult> {
  const settings = resolveSettings(options);
  requireServer(settings);
  const project = await openProject(settings, options);
  const session = await openUploadSession(settings, options);
  try {
    // The lock is not held during the upload, which checks each file again as it packs it.
    const { uploads, skipped } = await withRecords(project.memoPlace, options, (records) =>
      chooseUploads(project, records, session.destination, options),
    );
    await session.add(uploads, project.workspace);
    const { uploaded, present, bytes, packed } = session.tally;
    if (packed.size > 0) await withRecords(project.memoPlace, options, (records) => recordArchives(session, records));
    return {
      uploaded,
      present,
      skipped: [...skipped, ...session.tally.skipped].map(([target, { code, message }]) => ({
        package: target.package.name,
        module: target.name,
        code,
        reason: message,
      })),
      bytes,
      scope: session.destination.scope,
    };
  } finally {
    await session.close();
  }
}

/** The next upload of the same files, under any key, then needs no packing. */
function recordArchives({ tally }: UploadSession, records: Records): void {
  for (const [upload, archive] of tally.packed) {
    const record = records.find(upload.target);
    const isSame = record !== undefined && contentId(record.files) === contentId(upload.record.files);
    if (isSame) records.set(upload.target, { ...record, archive });
  }
}
