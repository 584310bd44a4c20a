// An upload session takes targets as they become ready, and sends what the server lacks. `put` is one use of it.
import { sha256 } from "../../protocol/digest.js";
import { contentId, ENTRY_VERSION, type Entry, type EntryBody } from "../../protocol/entry.js";
import { LIMITS } from "../../protocol/limits.js";
import { errorCode } from "../../protocol/support/error-code.js";
import { inChunks } from "../../protocol/support/in-chunks.js";
import { mapInParallel } from "../../protocol/support/map-in-parallel.js";
import { totalSize } from "../formats/archive-files.js";
import type { FileUpload } from "../kinds/file/describe.js";
import { LISTING_NAME, newListings } from "../kinds/file/listings.js";
import type { FileTarget } from "../kinds/file/target.js";
import { pathOf } from "../kinds/module/disk/read-build.js";
import { type ModuleTarget, targetId } from "../kinds/module/target.js";
import { outputStems } from "../lake/outputs.js";
import { readScrubbedTraces } from "../lake/traces/scrub.js";
import type { Reason, Workspace } from "../lake/workspace.js";
import { checkAccess, findMissing, lookUp, publishEntries, uploadArchives } from "../remote/cache-api.js";
import { accessHint, type Connection, createConnection } from "../remote/connection.js";
import type { OpenedEntry } from "../remote/entries.js";
import { serverError } from "../remote/failures.js";
import type { RunOptions } from "../settings/run-options.js";
import { requireServer, type Settings } from "../settings/settings.js";
import { createSigner, type Signer } from "../settings/signing.js";
import { groupBy } from "../support/group-by.js";
import { createPool, POOL_CAPACITY } from "../support/pool.js";
import type { Slices } from "../support/slices.js";
import { type Destination, type ModuleUpload, TOO_LARGE, type Upload } from "./choose-uploads.js";
import { createFilePacker, isLarge } from "./pack-file.js";
import type { PackReply, PackTask } from "./pack-worker.js";

type Archive = EntryBody["archive"];

export interface UploadSession {
  destination: Destination;
  /**
   * Returns when these are on the server, or skipped. In the background, large files follow later, so that they hold up
   * nothing else. Adding one again costs nothing. Calls must not overlap.
   */
  add(uploads: Upload[], workspace: Workspace, options: AddOptions): Promise<void>;
  /** Waits for the large files that were added so far. A failure among them is thrown once. */
  drain(): Promise<void>;
  skip(target: ModuleTarget | FileTarget, reason: Reason): void;
  /** By `targetId`, the latest for each target. One that was uploaded counts as that whatever follows. */
  outcomes: Map<string, Outcome>;
  /** Of archives and entries sent. */
  bytes(): number;
  /** The archives that were made here, until the records have them. */
  packed: Map<Upload, Archive>;
  close(): Promise<void>;
}

export interface AddOptions extends Pick<RunOptions, "onProgress"> {
  /** Beside a build: at low priority, and so that what has gone is of use if the rest never follows. */
  inBackground?: boolean;
}

export interface Outcome {
  /** Not the target, which would keep each earlier reading of the project in memory. */
  package: string;
  name: string;
  isFile: boolean;
  state: "uploaded" | "present" | Reason;
}

/** An archive can be evicted between our asking for it and our naming it. */
const ROUNDS = 3;
export const BATCH_BYTES = 4 * 1024 * 1024;
const BATCH_TARGETS = 1000;
/** In the background, no archive waits longer than this for its batch to fill. */
const BATCH_WAIT_MS = 1000;

const EVICTED_AT_ONCE: Reason = {
  code: "not-kept",
  message: "the server keeps losing its archive; check the cache's size cap",
};
const CHANGED_MEANWHILE: Reason = {
  code: "changed-meanwhile",
  message: "its outputs changed during the upload; run `put` again when the build has ended",
};
const REFUSED_BY_PROXY: Reason = {
  code: "too-large",
  message: "a proxy refuses it with 413; raise its limit on request bodies (in nginx, client_max_body_size)",
};

/** Fails at once if the token may not write, before any hashing or packing. */
export async function openUploadSession(settings: Settings, options: RunOptions): Promise<UploadSession> {
  const signer = settings.signingKey === undefined ? undefined : createSigner(settings.signingKey);
  const connection = createConnection(requireServer(settings), settings.env, options.signal);
  const scope = await writableScope(connection);
  if (settings.trustedKeys.length > 0 && !settings.trustedKeys.includes(signer?.publicKey ?? "")) {
    options.onWarning?.("`get` will refuse these uploads here: LAKE_CACHE_SIGNING_KEY does not hold a trusted key.");
  }
  const pool = createPool<PackTask, PackReply>(new URL("./pack-worker.cjs", import.meta.url));
  const filePacker = createFilePacker(options.signal);
  const outcomes = new Map<string, Outcome>();
  const archivesMade = new Map<Upload, Archive>();
  /** The `uploadId` of each upload that the server is known to have. */
  const settled = new Set<string>();
  const largeFiles = createQueue();
  const signers = signer ? [signer.publicKey, ...settings.trustedKeys] : [];
  // On a copy, because what is received is not part of what was sent.
  const lookUpOurs = (keys: string[]) => findLasting({ ...connection }, keys, scope, signers);

  function note(target: ModuleTarget | FileUpload["target"], state: Outcome["state"]): void {
    const id = targetId(target);
    if (outcomes.get(id)?.state !== "uploaded" && target.name !== LISTING_NAME)
      outcomes.set(id, { package: target.package.name, name: target.name, isFile: "group" in target, state });
  }

  function pack(upload: Upload, inBackground: boolean): Promise<Packed["packed"]> {
    if (isFileUpload(upload)) return filePacker.pack(upload, inBackground);
    const stems = outputStems(upload.target);
    const files = upload.record.files.map((file) => ({ ...file, path: pathOf(upload.record, stems, file.kind) }));
    return pool.run({ files, inBackground });
  }

  function settle(upload: Upload, isNew: boolean): void {
    settled.add(uploadId(upload));
    note(upload.target, isNew ? "uploaded" : "present");
  }

  async function add(added: Upload[], workspace: Workspace, how: AddOptions): Promise<void> {
    // What failed there is tried again here.
    if (!how.inBackground) await largeFiles.drain().catch(() => {});
    const bySettled = groupBy(added, (upload) => settled.size > 0 && settled.has(uploadId(upload)));
    for (const { target } of bySettled.get(true) ?? []) note(target, "present");
    const unsettled = bySettled.get(false) ?? [];
    const listings = await newListings(unsettled.filter(isFileUpload), lookUpOurs);
    const byDelay = groupBy(unsettled, (it) => how.inBackground === true && isFileUpload(it) && isLarge(it));
    await transfer([...listings, ...(byDelay.get(false) ?? [])], workspace, how);
    for (const upload of byDelay.get(true) ?? []) {
      largeFiles.add(uploadId(upload), () => transfer([upload], workspace, how));
    }
  }

  async function transfer(uploads: Upload[], workspace: Workspace, { inBackground = false, onProgress }: AddOptions) {
    const equivalents = findEquivalents(uploads, await lookUpOurs(uploads.map(keyOf)));
    let unpacked: Upload[] = [];

    /** `sent` holds the archives that were just uploaded: restoring a lost one counts, even under an old entry. */
    async function publish(named: Named[], sent?: Map<string, unknown>): Promise<void> {
      const ready: { upload: Upload; entry: Entry; wasSent: boolean }[] = [];
      for (const { upload, archive } of named) {
        const wasSent = sent?.has(archive.digest) ?? false;
        if (equivalents.get(upload)?.includes(archive.digest)) {
          settle(upload, wasSent);
          continue;
        }
        const entry = makeEntry(upload, archive, workspace, signer);
        if ("body" in entry) ready.push({ upload, entry, wasSent });
        else note(upload.target, entry);
      }
      const entries = ready.map(({ entry }) => entry);
      const results = await publishEntries(connection, entries);
      for (const [index, { upload, wasSent }] of ready.entries()) {
        if (results[index] === "archive-missing") unpacked.push(upload);
        else if (results[index] === "refused") note(upload.target, REFUSED_BY_PROXY);
        else settle(upload, results[index] === "stored" || wasSent);
      }
    }

    async function send(batch: Packed[]): Promise<void> {
      const archives = new Map<string, Slices>();
      const named = batch.flatMap(({ upload, packed }) => {
        if (packed === undefined || packed.bytes.length > LIMITS.archiveBytes) {
          note(upload.target, packed === undefined ? CHANGED_MEANWHILE : TOO_LARGE);
          return [];
        }
        const archive = { digest: packed.digest, size: packed.bytes.length };
        archives.set(packed.digest, packed.bytes);
        archivesMade.set(upload, archive);
        return { upload, archive };
      });
      const missing = await findMissing(connection, [...archives.keys()]);
      const needed = new Map([...archives].filter(([digest]) => missing.has(digest)));
      const refused = await uploadArchives(connection, needed);
      const byRefusal = groupBy(named, ({ archive }) => refused.has(archive.digest));
      for (const { upload } of byRefusal.get(true) ?? []) note(upload.target, REFUSED_BY_PROXY);
      await publish(byRefusal.get(false) ?? [], needed);
    }

    // Only a record may spare the packing. What an entry says of its archive is its uploader's word.
    const missing = await findMissing(
      connection,
      uploads.flatMap(({ record }) => record.archive?.digest ?? []),
    );
    const known: Named[] = [];
    for (const upload of uploads) {
      const { archive } = upload.record;
      if (archive === undefined || missing.has(archive.digest)) unpacked.push(upload);
      else known.push({ upload, archive });
    }
    for (const batch of inChunks(known, BATCH_TARGETS)) await publish(batch);

    for (let round = 0; round < ROUNDS && unpacked.length > 0; round++) {
      const current = unpacked;
      let done = 0;
      unpacked = [];
      await packInBatches(pack, current, inBackground, send, () => {
        options.signal?.throwIfAborted();
        onProgress?.({ phase: "uploading", done: ++done, total: current.length, bytes: connection.bytes });
      });
    }
    for (const { target } of unpacked) note(target, EVICTED_AT_ONCE);
  }

  const destination = { scope, signed: signer !== undefined };
  return {
    destination,
    add,
    drain: largeFiles.drain,
    skip: note,
    outcomes,
    bytes: () => connection.bytes,
    packed: archivesMade,
    close: async () => void (await Promise.all([pool.close(), filePacker.close()])),
  };
}

/** Runs jobs one after another. One with the id of a job that has not ended is dropped. */
function createQueue() {
  const pending = new Set<string>();
  const failures: unknown[] = [];
  let last: Promise<unknown> = Promise.resolve();
  return {
    add(id: string, job: () => Promise<void>): void {
      if (pending.has(id)) return;
      pending.add(id);
      last = last
        .then(job)
        .catch((error) => failures.push(error))
        .then(() => pending.delete(id));
    },
    async drain(): Promise<void> {
      await last;
      if (failures.length > 0) throw failures.splice(0)[0];
    },
  };
}

const isFileUpload = (upload: Upload): upload is FileUpload => "body" in upload;
const keyOf = (upload: Upload) => (isFileUpload(upload) ? upload.body.key : upload.target.keys.key);
const buildOf = (upload: Upload) => (isFileUpload(upload) ? upload.body : upload);

/** Of all that `isEquivalent` compares. */
function uploadId(upload: Upload): string {
  const { build, imports } = buildOf(upload);
  return sha256([keyOf(upload), build, contentId(upload.record.files), ...imports.map((it) => it.build)].join(" "));
}

interface Named {
  upload: Upload;
  archive: Archive;
}

async function writableScope(connection: Connection): Promise<string> {
  const { permission, scope, subject } = await checkAccess(connection);
  if (permission !== "read") return scope;
  const { server } = connection;
  throw serverError(
    "read-only",
    subject === undefined
      ? "Uploading needs a token."
      : `This token may read the cache "${server.cache}", but not write it.`,
    accessHint(server, subject !== undefined) ?? "Ask its admin for one: `lake-cache token create --permission write`.",
  );
}

/** The entries that can stand for ours. With `signers`, our own key first, only what they signed counts. */
async function findLasting(connection: Connection, keys: string[], scope: string, signers: string[]) {
  const found = await lookUp(connection, { keys, purpose: "put" }, signers);
  // What another key signed in our scope is signed again, so that a key can be retired.
  const [ownKey] = signers;
  return found.filter(
    ({ stored, refusal }) => !refusal && (!ownKey || stored.scope !== scope || stored.signature?.publicKey === ownKey),
  );
}

/** For each upload, the archives named by the entries that say all that ours would. */
function findEquivalents(uploads: Upload[], lasting: OpenedEntry[]) {
  const byKey = groupBy(lasting, ({ body }) => body.key);
  return new Map(
    uploads.map((upload) => {
      const equivalent = byKey.get(keyOf(upload))?.filter(({ body }) => isEquivalent(body, upload));
      return [upload, equivalent?.map(({ body }) => body.archive.digest)];
    }),
  );
}

/** An entry that knows less of its imports than we do is not as good: `get` could not confirm it. */
function isEquivalent(entry: EntryBody, upload: Upload): boolean {
  const { build, imports } = buildOf(upload);
  const theirs = new Map(entry.imports.map(({ module, build }) => [module, build]));
  return (
    entry.build === build &&
    contentId(entry.files) === contentId(upload.record.files) &&
    imports.every(({ module, build }) => build === undefined || build === theirs.get(module))
  );
}

function makeEntry(upload: Upload, archive: Archive, workspace: Workspace, signer: Signer | undefined): Entry | Reason {
  const described = isFileUpload(upload) ? upload.body : describeModule(upload, workspace);
  if ("code" in described) return described;
  const body = JSON.stringify({ ...described, archive } satisfies EntryBody);
  if (Buffer.byteLength(body) > LIMITS.entryBytes || archive.size > LIMITS.archiveBytes) return TOO_LARGE;
  return { body, signature: signer?.sign(body) };
}

function describeModule(upload: ModuleUpload, workspace: Workspace): Omit<EntryBody, "archive"> | Reason {
  const { target, record, facts, build, imports } = upload;
  let scrubbed: ReturnType<typeof readScrubbedTraces>;
  try {
    scrubbed = readScrubbedTraces(target, workspace);
  } catch (error) {
    if (errorCode(error) === undefined) throw error;
    return CHANGED_MEANWHILE;
  }
  if (scrubbed.depHash !== facts.depHash) return CHANGED_MEANWHILE;
  return {
    version: ENTRY_VERSION,
    key: target.keys.key,
    ownKey: target.keys.ownKeys()[0],
    package: target.package.declaredName,
    module: target.name,
    files: record.files,
    traces: scrubbed.traces,
    build,
    imports,
    inputs: target.keys.inputs(),
    buildMs: record.buildMs,
  };
}

interface Packed {
  upload: Upload;
  packed: { digest: string; bytes: Slices } | undefined;
}

/** Packs on every core, and hands the archives to `send` a batch at a time while the next batch is packed. */
async function packInBatches(
  pack: (upload: Upload, inBackground: boolean) => Promise<Packed["packed"]>,
  uploads: Upload[],
  inBackground: boolean,
  send: (batch: Packed[]) => Promise<void>,
  onPacked: () => void,
): Promise<void> {
  const sizeOf = ({ record }: Upload) => totalSize(record.files);
  let batch: Packed[] = [];
  let batchBytes = 0;
  let flushedAt = Date.now();
  let sending = Promise.resolve();

  /** Returns when the batch before this one has gone, so that packing runs at most one batch ahead. */
  function flush(): Promise<void> {
    const [full, previous] = [batch, sending];
    [batch, batchBytes, flushedAt] = [[], 0, Date.now()];
    sending = previous.then(() => send(full));
    // Whoever waits for it next gets the error.
    sending.catch(() => {});
    return previous;
  }

  // The largest go first, so that no core is left alone with one at the end. In the background, imports do.
  const ordered = inBackground ? uploads : uploads.toSorted((a, b) => sizeOf(b) - sizeOf(a));
  let backPressure = Promise.resolve();
  await mapInParallel(ordered, POOL_CAPACITY, async (upload) => {
    const packed = await pack(upload, inBackground);
    batch.push({ upload, packed });
    batchBytes += packed?.bytes.length ?? 0;
    const isDue = inBackground && Date.now() - flushedAt >= BATCH_WAIT_MS;
    if (isDue || batchBytes >= BATCH_BYTES || batch.length >= BATCH_TARGETS) backPressure = flush();
    await backPressure;
    onPacked();
  });
  if (batch.length > 0) await flush();
  await sending;
}
