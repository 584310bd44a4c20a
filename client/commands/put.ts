import type { Entry, EntryBody } from "../../protocol/entry.js";
import { LIMITS } from "../../protocol/limits.js";
import { inChunks } from "../../protocol/support/in-chunks.js";
import { openProject } from "../checkout/open-project.js";
import type { Reason } from "../lake/workspace.js";
import { checkAccess, findMissing, publishEntries, uploadArchives } from "../remote/cache-api.js";
import { accessHint, type Connection, createConnection } from "../remote/connection.js";
import { serverError } from "../remote/failures.js";
import type { RunOptions } from "../settings/run-options.js";
import { requireServer, resolveSettings } from "../settings/settings.js";
import { createSigner } from "../settings/signing.js";
import { chooseUploads, type Upload } from "../sync/choose-uploads.js";
import {
  CHANGED_MEANWHILE,
  makeEntry,
  type Packed,
  packInBatches,
  REFUSED_BY_PROXY,
  surveyServer,
  TOO_LARGE,
} from "../sync/upload.js";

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

/** An archive can be evicted between our asking for it and our naming it. */
const ROUNDS = 3;
const REUSED_PER_BATCH = 1000;

const EVICTED_AT_ONCE: Reason = {
  code: "not-kept",
  message: "the server keeps losing its archive; check the cache's size cap",
};

/** Uploads the modules that are shown to be built from what is on disk now. */
export async function put(options: PutOptions = {}): Promise<PutResult> {
  const settings = resolveSettings(options);
  const signer = settings.signingKey === undefined ? undefined : createSigner(settings.signingKey);
  const connection = createConnection(requireServer(settings), settings.env, options.signal);
  const project = await openProject(settings, options);
  const scope = await writableScope(connection);
  if (settings.trustedKeys.length > 0 && !settings.trustedKeys.includes(signer?.publicKey ?? "")) {
    options.onWarning?.("`get` will refuse these uploads here: LAKE_CACHE_SIGNING_KEY does not hold a trusted key.");
  }

  const { uploads, skipped } = await chooseUploads(project, { scope, signed: signer !== undefined }, options);
  const survey = await surveyServer(connection, uploads, scope, signer && [signer.publicKey, ...settings.trustedKeys]);
  // What the survey received is not part of what was sent.
  connection.bytes = 0;
  const counts = { uploaded: 0, present: survey.present.length };
  let unpacked = survey.unpacked;

  /** `sent` holds the archives that this run uploaded: restoring a lost one counts, even under an old entry. */
  async function publish(named: { upload: Upload; archive: EntryBody["archive"] }[], sent?: Map<string, unknown>) {
    const ready: { upload: Upload; entry: Entry; healed: boolean }[] = [];
    for (const { upload, archive } of named) {
      const entry = makeEntry(upload, archive, project.workspace, signer);
      if ("body" in entry) ready.push({ upload, entry, healed: sent?.has(archive.digest) ?? false });
      else skipped.set(upload.module, entry);
    }
    const results = await publishEntries(
      connection,
      ready.map(({ entry }) => entry),
    );
    for (const [index, { upload, healed }] of ready.entries()) {
      if (results[index] === "archive-missing") unpacked.push(upload);
      else if (results[index] === "refused") skipped.set(upload.module, REFUSED_BY_PROXY);
      else counts[results[index] === "stored" || healed ? "uploaded" : "present"]++;
    }
  }

  async function send(batch: Packed[]): Promise<void> {
    const archives = new Map<string, Uint8Array>();
    const named = batch.flatMap(({ upload, archive }) => {
      if (archive === undefined || archive.bytes.length > LIMITS.archiveBytes) {
        skipped.set(upload.module, archive === undefined ? CHANGED_MEANWHILE : TOO_LARGE);
        return [];
      }
      archives.set(archive.digest, archive.bytes);
      return { upload, archive: { digest: archive.digest, size: archive.bytes.length } };
    });
    const missing = await findMissing(connection, [...archives.keys()]);
    const needed = new Map([...archives].filter(([digest]) => missing.has(digest)));
    const refused = await uploadArchives(connection, needed);
    for (const { upload, archive } of named)
      if (refused.has(archive.digest)) skipped.set(upload.module, REFUSED_BY_PROXY);
    const arrived = named.filter(({ archive }) => !refused.has(archive.digest));
    await publish(arrived, needed);
  }

  for (const batch of inChunks(survey.reusable, REUSED_PER_BATCH)) await publish(batch);
  for (let round = 0; round < ROUNDS && unpacked.length > 0; round++) {
    const current = unpacked;
    let done = 0;
    unpacked = [];
    await packInBatches(current, send, () => {
      options.signal?.throwIfAborted();
      options.onProgress?.({ phase: "uploading", done: ++done, total: current.length, bytes: connection.bytes });
    });
  }
  for (const { module } of unpacked) skipped.set(module, EVICTED_AT_ONCE);

  return {
    ...counts,
    skipped: [...skipped].map(([module, { code, message }]) => ({
      package: module.package.name,
      module: module.name,
      code,
      reason: message,
    })),
    bytes: connection.bytes,
    scope,
  };
}

/** Asked before any hashing or packing, so that a wrong token costs no time. */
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
