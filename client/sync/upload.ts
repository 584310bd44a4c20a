// An upload session takes targets as they become ready, and sends what the server lacks. `put` is one use of it.

import { sha256 } from "../../protocol/digest.js";
import { contentId, type Entry, type EntryBody } from "../../protocol/entry.js";
import { LIMITS } from "../../protocol/limits.js";
import { TRUSTED_SCOPE } from "../../protocol/names.js";
import { inChunks } from "../../protocol/support/in-chunks.js";
import type { AccessReply } from "../../protocol/transfer-api.js";
import { readFromGit } from "../lake/git.js";
import type { Reason } from "../lake/workspace.js";
import type { Archive } from "../model/build.js";
import type { Downloaded } from "../model/origin.js";
import { type Kind, type Target, targetId } from "../model/target.js";
import { REVOKED, type Trust } from "../model/trust.js";
import { findMissing, lookUp, publishEntries, uploadArchives } from "../remote/cache-api.js";
import { accessHint, type Connection } from "../remote/connection.js";
import { serverError } from "../remote/failures.js";
import { sendCommit } from "../remote/scopes.js";
import type { RunOptions } from "../settings/run-options.js";
import { cacheId, requireServer, type Server, type Settings } from "../settings/settings.js";
import { createSigner, type Signer } from "../settings/signing.js";
import { describeError } from "../support/errors.js";
import { groupBy } from "../support/group-by.js";
import { openJsonMemo } from "../support/memo.js";
import { createSerialQueue } from "../support/serial-queue.js";
import type { Slices } from "../support/slices.js";
import { isLarge } from "./codec.js";
import { connect } from "./connect.js";
import { resultsIn } from "./find.js";
import type { Checkout, Upload } from "./kinds.js";
import { BATCH_TARGETS, createPacker, type Packed, packInBatches } from "./pack.js";

export interface UploadSession {
  trust: Trust;
  connection: Connection;
  /**
   * Returns when these are on the server, or skipped. In the background, large files follow later, so that they hold up
   * nothing else. Adding one again costs nothing. Calls must not overlap.
   */
  add(uploads: Upload[], checkout: Checkout, options: AddOptions): Promise<void>;
  /** Waits for the large files that were added so far. A failure among them is thrown once. */
  drain(): Promise<void>;
  skip(target: Target, state: Reason | "present"): void;
  /** By `targetId`, the latest for each target. One that was uploaded counts as that whatever follows. */
  outcomes: Map<string, Outcome>;
  /** Of archives and entries sent. */
  bytes(): number;
  /** What the records have yet to learn: the archives that were made here, and the origins of promoted builds. */
  news: Map<Upload, { archive: Archive } | { origin: Downloaded }>;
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
  kind: Kind;
  state: "uploaded" | "present" | Reason;
}

/** An archive can be evicted between our asking for it and our naming it. */
const ROUNDS = 3;

export const TOO_LARGE: Reason = { code: "too-large", message: "it is larger than a server accepts" };
const EVICTED_AT_ONCE: Reason = {
  code: "not-kept",
  message: "the server keeps losing its archive; check the cache's size cap",
};
const CHANGED_MEANWHILE: Reason = {
  code: "changed-meanwhile",
  message: "its outputs changed during the upload; run `put` again when the build has ended",
};
const GONE_FROM_SCOPE: Reason = { code: "archive-gone", message: "its scope no longer has it" };
const REFUSED_BY_PROXY: Reason = {
  code: "too-large",
  message: "a proxy refuses it with 413; raise its limit on request bodies (in nginx, client_max_body_size)",
};

/** Fails at once if the token may not write, before any hashing or packing. */
export async function openUploadSession(settings: Settings, options: RunOptions): Promise<UploadSession> {
  const signer = settings.signingKey === undefined ? undefined : createSigner(settings.signingKey);
  const { connection, access, trust } = await connect(settings, requireServer(settings), options);
  requireWriteAccess(access, connection.server);
  if (access.adoptable) await announceCommit(connection, settings, options);
  if (settings.trustedKeys.length > 0 && !settings.trustedKeys.includes(signer?.publicKey ?? "")) {
    options.onWarning?.("`get` will refuse these uploads here: LAKE_CACHE_SIGNING_KEY does not hold a trusted key.");
  }
  const packer = createPacker(options.signal);
  const outcomes = new Map<string, Outcome>();
  const news: UploadSession["news"] = new Map();
  /** The `uploadId` of each upload that the server is known to have. */
  const settled = new Set<string>();
  /** By `uploadId`, the large builds that are on their way in the background. */
  const delayed = new Map<string, Promise<unknown>>();
  const delayedFailures: unknown[] = [];
  const oneAtATime = createSerialQueue();
  // On a copy, because what is received is not part of what was sent.
  const lookUpOurs = (keys: string[]) => findReusableEntries({ ...connection }, keys, trust, signer);

  function skip(target: Target, state: Outcome["state"]): void {
    const [id, { kind, name }] = [targetId(target), target];
    if (outcomes.get(id)?.state !== "uploaded") outcomes.set(id, { package: target.package.name, name, kind, state });
  }

  const note = ({ target, isHint }: Upload, state: Outcome["state"]) => isHint || skip(target, state);

  function settle(upload: Upload, isNew: boolean): void {
    settled.add(uploadId(upload));
    if (upload.promotedFrom !== undefined) news.set(upload, { origin: originOfOwn(upload, trust, signer) });
    note(upload, isNew ? "uploaded" : "present");
  }

  async function drain(): Promise<void> {
    await Promise.all(delayed.values());
    if (delayedFailures.length > 0) throw delayedFailures.splice(0)[0];
  }

  async function add(added: Upload[], checkout: Checkout, how: AddOptions): Promise<void> {
    // Ignore background failures: this pass retries those uploads.
    if (!how.inBackground) await drain().catch(() => {});
    const bySettled = groupBy(added, (upload) => settled.size > 0 && settled.has(uploadId(upload)));
    for (const upload of bySettled.get(true) ?? []) note(upload, "present");
    const unsettled = bySettled.get(false) ?? [];
    if (access.public && unsettled.length > 0) announcePublic(checkout, connection.server, options);
    const hints = await checkout.listHints(unsettled, lookUpOurs);
    const byDelay = groupBy(unsettled, ({ target, files }) => how.inBackground === true && isLarge(target.kind, files));
    await transfer([...hints, ...(byDelay.get(false) ?? [])], how);
    for (const upload of byDelay.get(true) ?? []) {
      const id = uploadId(upload);
      if (delayed.has(id)) continue;
      const sent = oneAtATime(() => transfer([upload], how)).catch((error) => delayedFailures.push(error));
      delayed.set(
        id,
        sent.then(() => delayed.delete(id)),
      );
    }
  }

  async function transfer(uploads: Upload[], { inBackground = false, onProgress }: AddOptions) {
    const equivalents = findEquivalents(uploads, await lookUpOurs(uploads.map(({ key }) => key)));
    let unpacked: Upload[] = [];

    /** `sent` holds the archives that were just uploaded: restoring a lost one counts, even under an old entry. */
    async function publish(named: Named[], sent?: Map<string, unknown>, from?: string): Promise<void> {
      const ready: { upload: Upload; entry: Entry; wasSent: boolean }[] = [];
      for (const { upload, archive } of named) {
        const wasSent = sent?.has(archive.digest) ?? false;
        if (equivalents.get(upload)?.includes(archive.digest)) {
          settle(upload, wasSent);
          continue;
        }
        const entry = makeEntry(upload, archive, signer);
        if ("body" in entry) ready.push({ upload, entry, wasSent });
        else note(upload, entry);
      }
      const entries = ready.map(({ entry }) => entry);
      const results = await publishEntries(connection, entries, from ? { from, tree: trust.adopted?.tree } : undefined);
      for (const [index, { upload, wasSent }] of ready.entries()) {
        if (results[index] === "archive-missing" && from) note(upload, GONE_FROM_SCOPE);
        else if (results[index] === "archive-missing") unpacked.push(upload);
        else if (results[index] === "refused") note(upload, REFUSED_BY_PROXY);
        else if (results[index] === "revoked") note(upload, REVOKED);
        else settle(upload, results[index] === "stored" || wasSent);
      }
    }

    async function send(batch: Packed[]): Promise<void> {
      const archives = new Map<string, Slices>();
      const named = batch.flatMap(({ upload, packed }) => {
        if (packed === undefined || packed.bytes.length > LIMITS.archiveBytes) {
          note(upload, packed === undefined ? CHANGED_MEANWHILE : TOO_LARGE);
          return [];
        }
        const archive = { digest: packed.digest, size: packed.bytes.length };
        archives.set(packed.digest, packed.bytes);
        news.set(upload, { archive });
        return { upload, archive };
      });
      const missing = await findMissing(connection, [...archives.keys()]);
      const needed = new Map([...archives].filter(([digest]) => missing.has(digest)));
      const refused = await uploadArchives(connection, needed);
      const byRefusal = groupBy(named, ({ archive }) => refused.has(archive.digest));
      for (const { upload } of byRefusal.get(true) ?? []) note(upload, REFUSED_BY_PROXY);
      await publish(byRefusal.get(false) ?? [], needed);
    }

    // Only a record may spare the packing. What an entry says of its archive is its uploader's word.
    const missing = await findMissing(
      connection,
      uploads.flatMap(({ archive, promotedFrom }) => (!promotedFrom && archive?.digest) || []),
    );
    const known: Named[] = [];
    for (const upload of uploads) {
      const { archive } = upload;
      if (archive === undefined || missing.has(archive.digest)) unpacked.push(upload);
      else known.push({ upload, archive });
    }
    for (const [from, group] of groupBy(known, ({ upload }) => upload.promotedFrom))
      for (const batch of inChunks(group, BATCH_TARGETS)) await publish(batch, undefined, from);

    for (let round = 0; round < ROUNDS && unpacked.length > 0; round++) {
      const current = unpacked;
      let done = 0;
      unpacked = [];
      await packInBatches(packer, current, inBackground, send, () => {
        options.signal?.throwIfAborted();
        onProgress?.({ phase: "uploading", done: ++done, total: current.length, bytes: connection.bytes });
      });
    }
    for (const upload of unpacked) note(upload, EVICTED_AT_ONCE);
  }

  return {
    trust,
    connection,
    add,
    drain,
    skip,
    outcomes,
    bytes: () => connection.bytes,
    news,
    close: packer.close,
  };
}

/** Of all that `isEquivalent` compares. */
function uploadId({ key, build, files, imports, loaded }: Upload): string {
  return sha256([key, build, contentId(files), JSON.stringify(loaded), ...imports.map((it) => it.build)].join(" "));
}

interface Named {
  upload: Upload;
  archive: Archive;
}

/** Before a checkout's first upload to each public cache. */
function announcePublic({ memoPlace }: Checkout, server: Server, { onNote }: RunOptions): void {
  const announced = openJsonMemo<boolean>(memoPlace, "public-caches-1");
  if (announced.get(cacheId(server))) return;
  onNote?.(`The cache "${server.cache}" is public: anybody who can reach ${server.url} can read these builds.`);
  announced.set(cacheId(server), true);
  announced.save();
}

/** Without it the scope is still written, but nobody adopts it. */
async function announceCommit(connection: Connection, { cwd, env }: Settings, { onWarning }: RunOptions) {
  const object = readFromGit(cwd, ["cat-file", "commit", "HEAD"], env);
  const fault = object ? await sendCommit(connection, object).catch(describeError) : "Git cannot read HEAD here.";
  if (fault) onWarning?.(`These builds will not be promoted by themselves. ${fault}`);
}

/** As a download of our own entry would have it. */
function originOfOwn({ builtAt }: Upload, { cache = "", isUsersCache, scope }: Trust, signer?: Signer): Downloaded {
  return {
    type: "downloaded",
    cache,
    isUsersCache: isUsersCache || undefined,
    scope,
    signer: signer?.publicKey,
    builtAt,
  };
}

function requireWriteAccess({ permission, subject }: AccessReply, server: Server): void {
  if (permission !== "read") return;
  throw serverError(
    "read-only",
    subject === undefined
      ? "Uploading needs a token."
      : `This token may read the cache "${server.cache}", but not write it.`,
    accessHint(server, subject !== undefined) ?? "Ask its admin for one: `lake-cache token create --permission write`.",
  );
}

/** The entries that can stand for ours. For a signer, only what it or a trusted key has signed counts. */
async function findReusableEntries(connection: Connection, keys: string[], given: Trust, signer: Signer | undefined) {
  // No other scope's entry stands for a trusted one.
  const reads = given.scope === TRUSTED_SCOPE ? [] : given.reads;
  const trust = { ...given, reads, keys: signer ? [signer.publicKey, ...given.keys] : [] };
  const found = resultsIn(await lookUp(connection, { keys, purpose: "put" }, trust.keys), trust);
  // What another key signed in our scope is signed again, so that a key can be retired.
  const reusable = found.filter(
    ({ origin, refusal }) => !refusal && (origin.scope !== trust.scope || origin.signer === signer?.publicKey),
  );
  return reusable.map(({ build }) => build);
}

/** For each upload, the archives named by the entries that say all that ours would. */
function findEquivalents(uploads: Upload[], reusable: EntryBody[]) {
  const byKey = groupBy(reusable, ({ key }) => key);
  return new Map(
    uploads.map((upload) => {
      const equivalent = byKey.get(upload.key)?.filter((entry) => isEquivalent(entry, upload));
      return [upload, equivalent?.map(({ archive }) => archive.digest)];
    }),
  );
}

/** An entry that knows less of its imports than we do is not as good: `get` could not confirm it. */
function isEquivalent(entry: EntryBody, { build, files, imports, loaded, output }: Upload): boolean {
  const theirs = new Map(entry.imports.map(({ module, build }) => [module, build]));
  return (
    entry.build === build &&
    JSON.stringify(entry.loaded) === JSON.stringify(loaded) &&
    // A copy can lose a file's mode, and never gain one.
    (entry.output?.executable || !output?.executable) &&
    contentId(entry.files) === contentId(files) &&
    imports.every(({ module, build }) => build === undefined || build === theirs.get(module))
  );
}

function makeEntry({ describe, builtAt }: Upload, archive: Archive, signer: Signer | undefined): Entry | Reason {
  const described = describe();
  if (described === undefined) return CHANGED_MEANWHILE;
  const body = JSON.stringify({ ...described, builtAt, archive } satisfies EntryBody);
  if (Buffer.byteLength(body) > LIMITS.entryBytes || archive.size > LIMITS.archiveBytes) return TOO_LARGE;
  return { body, signature: signer?.sign(body) };
}
