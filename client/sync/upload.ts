import { contentId, ENTRY_VERSION, type Entry, type EntryBody } from "../../protocol/entry.js";
import { LIMITS } from "../../protocol/limits.js";
import { errorCode } from "../../protocol/support/error-code.js";
import { mapInParallel } from "../../protocol/support/map-in-parallel.js";
import { totalSize } from "../formats/archive-files.js";
import { outputStems } from "../lake/outputs.js";
import { readScrubbedTraces } from "../lake/traces/scrub.js";
import type { Reason, Workspace } from "../lake/workspace.js";
import { findMissing, findNearest, lookUp } from "../remote/cache-api.js";
import type { Connection } from "../remote/connection.js";
import type { Signer } from "../settings/signing.js";
import { groupBy } from "../support/group-by.js";
import { createPool, POOL_CAPACITY } from "../support/pool.js";
import type { Upload } from "./choose-uploads.js";
import type { PackReply, PackTask } from "./pack-worker.js";

export interface Survey {
  /** The server has an entry as good as ours, and its archive. */
  present: Upload[];
  /** The server has an archive of these very outputs, so only the entry is new. */
  reusable: { upload: Upload; archive: EntryBody["archive"] }[];
  unpacked: Upload[];
}

/** Finds what need not be packed or sent. With `signers`, our own key first, it believes only what they signed. */
export async function surveyServer(
  connection: Connection,
  uploads: Upload[],
  scope: string,
  signers: string[] = [],
): Promise<Survey> {
  const keys = uploads.map((upload) => upload.key.key);
  const found = await lookUp(connection, { keys, purpose: "put" }, signers);
  const underKeys = accepted(found);
  // What another key signed in our scope is signed again, so that a key can be retired.
  const [ownKey] = signers;
  const lasting = found.filter(
    ({ stored }) => !ownKey || stored.scope !== scope || stored.signature?.publicKey === ownKey,
  );
  const byKey = groupBy(accepted(lasting), (entry) => entry.key);
  const contents = new Map(uploads.map((upload) => [upload, contentId(upload.outputs.files)]));
  const equivalents = new Map(
    uploads.map((upload) => [upload, byKey.get(upload.key.key)?.find((it) => isEquivalent(it, upload))]),
  );

  // After an edit, most importers have a new key and the outputs that they had under the old one.
  const modules = uploads
    .filter((upload) => equivalents.get(upload) === undefined)
    .map((it) => ({ package: it.module.package.declaredName, module: it.module.name, content: contents.get(it) }));
  const sameContent = accepted(await findNearest(connection, { modules, limit: signers.length > 0 ? 4 : 1 }, signers));
  const byContent = new Map([...underKeys, ...sameContent].map((entry) => [contentId(entry.files), entry.archive]));
  const archiveOf = (upload: Upload) => equivalents.get(upload)?.archive ?? byContent.get(contents.get(upload) ?? "");

  const missing = await findMissing(
    connection,
    uploads.flatMap((upload) => archiveOf(upload)?.digest ?? []),
  );
  const survey: Survey = { present: [], reusable: [], unpacked: [] };
  for (const upload of uploads) {
    const archive = archiveOf(upload);
    if (archive === undefined || missing.has(archive.digest)) survey.unpacked.push(upload);
    else if (equivalents.get(upload) === undefined) survey.reusable.push({ upload, archive });
    else survey.present.push(upload);
  }
  return survey;
}

function accepted(entries: { body: EntryBody; refusal?: string }[]): EntryBody[] {
  return entries.filter((entry) => entry.refusal === undefined).map((entry) => entry.body);
}

/** An entry that knows less of its imports than we do is not as good: `get` could not confirm it. */
function isEquivalent(entry: EntryBody, { outputs, imports }: Upload): boolean {
  const theirs = new Map(entry.imports.map(({ module, build }) => [module, build]));
  return (
    entry.build === outputs.build &&
    contentId(entry.files) === contentId(outputs.files) &&
    imports.every(({ module, build }) => build === undefined || build === theirs.get(module))
  );
}

export const CHANGED_MEANWHILE: Reason = {
  code: "changed-meanwhile",
  message: "its outputs changed during the upload; run `put` again when the build has ended",
};

export const TOO_LARGE: Reason = { code: "too-large", message: "it is larger than a server accepts" };

export const REFUSED_BY_PROXY: Reason = {
  code: "too-large",
  message: "a proxy refuses it with 413; raise its limit on request bodies (in nginx, client_max_body_size)",
};

export function makeEntry(
  { module, key, outputs, imports }: Upload,
  archive: EntryBody["archive"],
  workspace: Workspace,
  signer: Signer | undefined,
): Entry | Reason {
  let scrubbed: ReturnType<typeof readScrubbedTraces>;
  try {
    scrubbed = readScrubbedTraces(module, workspace);
  } catch (error) {
    if (errorCode(error) === undefined) throw error;
    return CHANGED_MEANWHILE;
  }
  if (scrubbed.depHash !== outputs.depHash) return CHANGED_MEANWHILE;
  const body = JSON.stringify({
    version: ENTRY_VERSION,
    key: key.key,
    package: module.package.declaredName,
    module: module.name,
    archive,
    files: outputs.files,
    traces: scrubbed.traces,
    build: outputs.build,
    imports,
    inputs: key.inputs(),
  } satisfies EntryBody);
  if (Buffer.byteLength(body) > LIMITS.entryBytes || archive.size > LIMITS.archiveBytes) return TOO_LARGE;
  return { body, signature: signer?.sign(body) };
}

export interface Packed {
  upload: Upload;
  archive: PackReply;
}

export const BATCH_BYTES = 4 * 1024 * 1024;
const BATCH_MODULES = 1000;

/** Packs on every core, and hands the archives to `send` a batch at a time while the next batch is packed. */
export async function packInBatches(
  uploads: Upload[],
  send: (batch: Packed[]) => Promise<void>,
  onPacked: () => void,
): Promise<void> {
  const pool = createPool<PackTask, PackReply>(new URL("./pack-worker.cjs", import.meta.url));
  const sizeOf = ({ outputs }: Upload) => totalSize(outputs.files);
  let batch: Packed[] = [];
  let batchBytes = 0;
  let sending = Promise.resolve();

  /** Returns when the batch before this one has gone, so that packing runs at most one batch ahead. */
  function flush(): Promise<void> {
    const [full, previous] = [batch, sending];
    [batch, batchBytes] = [[], 0];
    sending = previous.then(() => send(full));
    // Whoever waits for it next gets the error.
    sending.catch(() => {});
    return previous;
  }

  try {
    // The largest go first, so that no core is left alone with one at the end.
    const largestFirst = uploads.toSorted((a, b) => sizeOf(b) - sizeOf(a));
    let backPressure = Promise.resolve();
    await mapInParallel(largestFirst, POOL_CAPACITY, async (upload) => {
      const archive = await pool.run({ stems: outputStems(upload.module), files: upload.outputs.files });
      batch.push({ upload, archive });
      batchBytes += archive?.bytes.length ?? 0;
      if (batchBytes >= BATCH_BYTES || batch.length >= BATCH_MODULES) backPressure = flush();
      await backPressure;
      onPacked();
    });
    if (batch.length > 0) await flush();
    await sending;
  } finally {
    await pool.close();
  }
}
