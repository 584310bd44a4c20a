import { type EntryBody, ownKeyOf } from "../../protocol/entry.js";
import type { LookupRequest, NearestRequest, OwnLookupRequest, ReportRequest } from "../../protocol/transfer-api.js";
import {
  checkAccess,
  findMathlibMirror,
  findNearest,
  lookUp,
  lookUpOwn,
  type MathlibMirror,
  sendReport,
} from "../remote/cache-api.js";
import { warnOfEmptyScope } from "../remote/check-scope.js";
import { type Connection, createConnection } from "../remote/connection.js";
import { type ArchiveRef, downloadArchives, type Receiver } from "../remote/download-archives.js";
import { downloadToFile } from "../remote/download-large.js";
import { type OpenedEntry, openEntries } from "../remote/entries.js";
import { isRefusal } from "../remote/failures.js";
import type { RunOptions } from "../settings/run-options.js";
import type { Server, Settings } from "../settings/settings.js";
import { findStoredArchives } from "../store/packs.js";
import { readSavedEntries, saveEntries } from "../store/saved-entries.js";
import type { VerifiedStats } from "../store/verified-stats.js";

/** Where `get` finds entries and archives: a server, or the local store alone. */
export interface EntrySource {
  lookUp(request: LookupRequest): Promise<OpenedEntry[]>;
  /** It may return entries under other own keys too. */
  lookUpOwn(request: OwnLookupRequest): Promise<OpenedEntry[]>;
  /** Signatures are not checked: these only explain misses. Undefined when there is no history to ask. */
  nearest: ((request: NearestRequest) => Promise<OpenedEntry[]>) | undefined;
  download(archives: ArchiveRef[], receive: Receiver): Promise<void>;
  /** For one that is too large for memory. Gives the fault, if any. */
  downloadToFile(archive: ArchiveRef, path: string): ReturnType<typeof downloadToFile>;
  /** Keeps entries for offline use. It never fails. */
  keep(entries: OpenedEntry[]): void;
  report(report: ReportRequest): Promise<void>;
  mathlibMirror(): Promise<MathlibMirror | undefined>;
  bytes(): number;
}

export async function connectSource(settings: Settings, server: Server, options: RunOptions): Promise<EntrySource> {
  const connection = await connectAsReader(server, settings.env, options);
  await warnOfEmptyScope(connection, server.scope, options.onWarning);
  return {
    lookUp: (request) => lookUp(connection, request, settings.trustedKeys),
    lookUpOwn: (request) => lookUpOwn(connection, request, settings.trustedKeys),
    nearest: (request) => findNearest(connection, request, []),
    download: (archives, receive) => downloadArchives(connection, archives, receive),
    downloadToFile: (archive, path) => downloadToFile(connection, archive, path),
    keep: (entries) => saveEntries(settings.home, server, entries),
    report: (report) => sendReport(connection, report),
    mathlibMirror: () => findMathlibMirror(connection),
    bytes: () => connection.bytes,
  };
}

/** The entries that the server, if one is set, gave to earlier runs. */
export function offlineSource(settings: Settings, verified: VerifiedStats): EntrySource {
  const { server } = settings;

  async function findSaved(by: "keys" | "ownKeys", names: string[], nameOf: (body: EntryBody) => string) {
    if (server === undefined) return [];
    const wanted = new Set(names);
    const entries = await openEntries(await readSavedEntries(settings.home, server, by, wanted), settings.trustedKeys);
    const found = entries.filter(({ body }) => wanted.has(nameOf(body)));
    const digests = found.map(({ body }) => body.archive.digest);
    const stored = findStoredArchives(settings.home, digests);
    return found.filter(({ body }) => body.listing || stored.has(body.archive.digest) || verified.hasAll(body.files));
  }

  return {
    lookUp: ({ keys }) => findSaved("keys", keys, (body) => body.key),
    lookUpOwn: ({ modules }) =>
      findSaved(
        "ownKeys",
        modules.flatMap((it) => it.ownKeys),
        ownKeyOf,
      ),
    nearest: undefined,
    async download(archives, receive) {
      for (const { digest } of archives) await receive(digest, "archive-gone");
    },
    downloadToFile: async () => "archive-gone",
    keep() {},
    async report() {},
    mathlibMirror: async () => undefined,
    bytes: () => 0,
  };
}

/** With the first attempt and the last, the build starts within 20 s. Whoever asks for `strict` would rather wait. */
const PATIENCE_MS = 12_000;

/** A CI job may hold an identity for some other purpose. That must not shut it out of a cache that anyone may read. */
async function connectAsReader(
  given: Server,
  env: NodeJS.ProcessEnv,
  { signal, onWarning, strict }: RunOptions & { strict?: boolean },
): Promise<Connection> {
  const server = strict ? given : { ...given, patienceMs: PATIENCE_MS };
  const connection = createConnection(server, env, signal);
  try {
    await checkAccess(connection);
    return connection;
  } catch (error) {
    if (!isRefusal(error) || server.token !== undefined || !env.ACTIONS_ID_TOKEN_REQUEST_URL) throw error;
    const anonymous = createConnection(server, {}, signal);
    await checkAccess(anonymous).catch(() => Promise.reject(error));
    onWarning?.(`${error.message} Reading the public cache without it.`);
    return anonymous;
  }
}
