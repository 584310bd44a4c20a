// Keeps a checkout's builds in the local store, so that they outlive a change of branch. Each is kept with what is
// known of it and no more: its origin, and only the keys that it is shown to have.

import { errorCode } from "../../protocol/support/error-code.js";
import type { Watch } from "../checkout/evidence.js";
import { withRecords } from "../checkout/records.js";
import { totalSize } from "../formats/archive-files.js";
import { lakeVersion } from "../lake/versions.js";
import type { KeptBuild } from "../model/build.js";
import { foreignIn, isSameOrigin, type Origin } from "../model/origin.js";
import type { BuildRecord } from "../model/record.js";
import { layoutOf, type Target } from "../model/target.js";
import type { RunOptions } from "../settings/run-options.js";
import type { Settings } from "../settings/settings.js";
import { adoptFile, findFiles, statAfterUse } from "../store/blobs.js";
import { methodFor } from "../store/links.js";
import { type LocalStore, openLocalStore } from "../store/local-store.js";
import { findStoredArchives } from "../store/packs.js";
import { errorMessage } from "../support/errors.js";
import { isSettled } from "../support/stamp.js";
import type { Checkout, Keepable } from "./kinds.js";
import type { Run } from "./run.js";

/** Keeps every build that the checkout has now. A failure is only a warning. */
export async function keepCheckout(checkout: Checkout, settings: Settings, options: RunOptions & { watch?: Watch }) {
  try {
    const store = openLocalStore(settings);
    await withRecords(checkout.memoPlace, options, async (records) =>
      keepBuilds(await checkout.listKeepable(records, store, options.watch), { store, records }),
    );
    store.close(options);
  } catch (error) {
    options.signal?.throwIfAborted();
    options.onWarning?.(`Cannot keep the builds in the local store: ${errorMessage(error)}`);
  }
}

/** What the store has no room for, or cannot write, is not kept. */
export async function keepBuilds(
  keepables: Keepable[],
  { store, records }: Pick<Run, "store" | "records">,
): Promise<void> {
  let room = store.maxStoreBytes;
  for (const { target, record, describe } of worthKeeping(keepables, store)) {
    const copied = totalSize(
      record.files.filter(({ kind }) => methodFor(store.sharingOf(target.package), kind) === "copy"),
    );
    if (totalSize(record.files) > store.kept.roomFor(target)) continue;
    const onlyFor = record.verdict === "unproven" ? records.folderId(target.package) : undefined;
    try {
      const findKept = (id: string) =>
        store.kept
          .of(target)
          .find((it) => it.id === id && it.onlyFor === onlyFor && isSameOrigin(it.origin, record.origin));
      const described = await describe(findKept);
      if (described === undefined) continue;
      const before = findKept(described.id);
      const isNews = described !== before || addsTo(before, record);
      if ((!isNews && store.verified.hasAll(record.files)) || copied > room) continue;
      room -= copied;
      if (!shareFiles(target, record, store)) continue;
      store.isGrown = true;
      const archive = record.archive ?? before?.archive;
      if (isNews) store.kept.add(target, { ...described, origin: record.origin, archive, onlyFor }, before);
    } catch (error) {
      // The store is read-only or full, or Lake is rebuilding this target.
      if (errorCode(error) === undefined) throw error;
    }
  }
  store.verified.save();
}

/** A later compilation of the same files outlives a purge of the earlier one. */
function addsTo(kept: KeptBuild, record: BuildRecord): boolean {
  const timeOf = (origin: Origin) => (origin.type === "compiled" ? origin.at : 0);
  return timeOf(record.origin) > timeOf(kept.origin) || (record.archive !== undefined && kept.archive === undefined);
}

/** Sound builds that some run could accept. A download whose archive is in the store is kept already. */
function worthKeeping(keepables: Keepable[], { home }: LocalStore): Keepable[] {
  const isKnown = (origin: Origin) => foreignIn(origin).every(({ type }) => type !== "unknown");
  const sound = keepables.filter(
    ({ record }) => ["sound", "unproven"].includes(record.verdict) && !record.isRemoved && isKnown(record.origin),
  );
  const downloaded = ({ record: { origin, archive } }: Keepable) =>
    (origin.type === "downloaded" && archive?.digest) || [];
  const stored = findStoredArchives(home, sound.flatMap(downloaded));
  return sound.filter((it) => !stored.has(String(downloaded(it))));
}

/** Returns whether the store has all of them now. */
function shareFiles(target: Target, record: BuildRecord, { home, verified, sharingOf }: LocalStore): boolean {
  const lean = record.facts?.header?.version ?? "";
  const known = record.files.map(({ sha256 }) => verified.get(sha256));
  const found = findFiles(home, record.files, known, lean);
  const { outputs } = layoutOf(target, record.files);
  return record.files.every((file, at) => {
    if (found[at] !== undefined) {
      if (found[at] !== known[at]) verified.set(file.sha256, found[at]);
      return true;
    }
    const { kind } = file;
    const [path, method] = [outputs[kind] ?? "", methodFor(sharingOf(target.package), kind)];
    const [read, hash] = [record.stamps[kind], record.byteHashes[kind]];
    const stamp = read && adoptFile(home, file, method, path, isSettled(read, record.readAt) ? read : undefined);
    if (read === undefined || stamp === undefined || hash === undefined) return stamp !== undefined;
    const stat = { stamp, hash, hashedBy: lakeVersion(lean).fileHash, lean: kind === "olean" ? lean : undefined };
    verified.set(file.sha256, method === "hardlink" ? stat : statAfterUse(stat, method, path, read));
    return true;
  });
}
