// Finds entries whose archive is not what they say. A writer can publish an honest build's list of files with another
// build's archive.
import { appendFileSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { RemoveReply, type RemoveRequest } from "../../protocol/admin-api.js";
import { sha256 } from "../../protocol/digest.js";
import type { EntryBody, StoredEntry } from "../../protocol/entry.js";
import { inChunks } from "../../protocol/support/in-chunks.js";
import { toHex } from "../lake/hash.js";
import { parseTrace } from "../lake/traces/trace.js";
import { type Connection, createConnection } from "../remote/connection.js";
import { downloadArchives } from "../remote/download-archives.js";
import { openEntries } from "../remote/entries.js";
import { withRetries } from "../remote/failures.js";
import { listEntries } from "../remote/list-entries.js";
import type { RunOptions } from "../settings/run-options.js";
import { requireServer, resolveSettings } from "../settings/settings.js";
import { groupBy } from "../support/group-by.js";
import { createPool, type Pool } from "../support/pool.js";
import type { AuditReply, AuditTask, Finding, ListedFile } from "./audit-worker.js";

/** An entry, cut down to what an audit needs. `body` is the SHA-256 of its body. */
interface Listed extends Pick<EntryBody, "key" | "package" | "module" | "archive"> {
  scope: string;
  uploader: string;
  uploadedAt: number;
  body: string;
  /** Absent if this release does not know their kinds. */
  files?: ListedFile[];
}

export type Flagged = Omit<Listed, "files"> & Omit<Finding, "verdict">;

export interface AuditResult {
  cache: string;
  entries: number;
  /** Those that were downloaded and decoded. */
  archives: number;
  bytes: number;
  wrong: Flagged[];
  unchecked: Flagged[];
  /** Entries of a later format, of which nothing is known. */
  unreadable: number;
  /** Of the server's journal. Their entries were not listed. */
  missingPages: number;
  removed: number;
}

/** The listing waits on disk, in parts by the first digit of the archive's digest, so only a part is ever in memory. */
const PARTS = [..."0123456789abcdef"];
const REMOVALS_PER_REQUEST = 1000;

const UNCHECKED = {
  "archive-gone": "its archive is gone, so it is a miss",
  "archive-damaged": "its archive is damaged in the store, so it is a miss",
  "cannot-write": "its archive could not be saved here",
  "unknown-files": "it lists files that this release does not know",
};

export async function audit(options: RunOptions & { remove?: boolean }): Promise<AuditResult> {
  const { url, name, token, signal, onProgress, onWarning } = options;
  const settings = resolveSettings({ url, name, token, onWarning });
  const server = requireServer(settings);
  const connect = (scope?: string) => createConnection({ ...server, scope }, settings.env, signal);
  const folder = mkdtempSync(join(tmpdir(), "lake-cache-audit-"));
  const pool = createPool<AuditTask, AuditReply>(new URL("./audit-worker.cjs", import.meta.url));
  try {
    const listing = await withRetries(() => saveListing(connect(), folder), { server, signal });
    const result: AuditResult = {
      cache: server.cache,
      ...listing,
      archives: 0,
      bytes: 0,
      wrong: [],
      unchecked: [],
      removed: 0,
    };
    let done = listing.unreadable;
    for (const part of PARTS) {
      const wrongBefore = result.wrong.length;
      const moved = await checkEntries(readPart(folder, part), connect, pool, ({ files, ...entry }, finding) => {
        if (finding) result[finding.verdict].push({ ...entry, code: finding.code, message: finding.message });
        onProgress?.({ phase: "checking", done: ++done, total: listing.entries, bytes: result.bytes });
      });
      result.archives += moved.archives;
      result.bytes += moved.bytes;
      // At once, so that an audit that is cut short has still done some good.
      if (options.remove) result.removed += await removeEntries(connect(), result.wrong.slice(wrongBefore));
    }
    return result;
  } finally {
    await pool.close();
    rmSync(folder, { recursive: true, force: true });
  }
}

async function saveListing(connection: Connection, folder: string) {
  for (const part of PARTS) writeFileSync(join(folder, part), "");
  const counts = { entries: 0, unreadable: 0 };
  const { missingPages } = await listEntries(connection, async (page) => {
    const listed = (await Promise.all(page.map(cutDown))).filter((entry) => entry !== undefined);
    counts.entries += page.length;
    counts.unreadable += page.length - listed.length;
    for (const [part, entries] of groupBy(listed, ({ archive }) => archive.digest.charAt(0))) {
      appendFileSync(join(folder, part), entries.map((entry) => `${JSON.stringify(entry)}\n`).join(""));
    }
  });
  return { ...counts, missingPages };
}

function readPart(folder: string, part: string): Listed[] {
  const lines = readFileSync(join(folder, part), "utf8").split("\n");
  return lines.slice(0, -1).map((line) => JSON.parse(line));
}

async function cutDown(stored: StoredEntry): Promise<Listed | undefined> {
  const [opened] = await openEntries([stored], []);
  if (opened === undefined) return undefined;
  const { key, package: pkg, module, archive, files, traces } = opened.body;
  const recorded = parseTrace(traces.trace ?? "")?.outputs;
  const withHashes = files.map((file) => {
    const hash = recorded?.[file.kind];
    return { ...file, lakeHash: typeof hash === "bigint" ? toHex(hash) : undefined };
  });
  const { scope, uploader, uploadedAt } = stored;
  const listed = { package: pkg, module, scope, key, uploader, uploadedAt, body: sha256(stored.body), archive };
  return opened.refusal !== "unknown-files" ? { ...listed, files: withHashes } : listed;
}

/** Calls `settle` once for each entry. An archive is downloaded once, through the first scope that still has it. */
async function checkEntries(
  entries: Listed[],
  connect: (scope: string) => Connection,
  pool: Pool<AuditTask, AuditReply>,
  settle: (entry: Listed, finding: Finding | undefined) => void,
) {
  const unchecked = (code: keyof typeof UNCHECKED): Finding => ({
    verdict: "unchecked",
    code,
    message: UNCHECKED[code],
  });
  for (const entry of entries) if (entry.files === undefined) settle(entry, unchecked("unknown-files"));
  const known = entries.filter(({ files }) => files !== undefined);
  const waiting = groupBy(known, ({ archive }) => archive.digest);
  const failures = new Map<string, Finding>();
  const moved = { archives: 0, bytes: 0 };

  for (const [scope, inScope] of groupBy(known, (entry) => entry.scope)) {
    const archives = inScope.map(({ archive }) => archive).filter(({ digest }) => waiting.has(digest));
    await downloadArchives(connect(scope), archives, async (digest, archive) => {
      if (typeof archive === "string") return void failures.set(digest, unchecked(archive));
      if (!(archive instanceof Uint8Array)) return;
      const sharers = waiting.get(digest) ?? [];
      waiting.delete(digest);
      moved.archives++;
      moved.bytes += archive.length;
      const findings = await pool.run({ archive, lists: sharers.map(({ files = [] }) => files) }, [archive.buffer]);
      for (const [index, entry] of sharers.entries()) settle(entry, findings[index]);
    });
  }
  for (const [digest, sharers] of waiting) {
    for (const entry of sharers) settle(entry, failures.get(digest) ?? unchecked("archive-gone"));
  }
  return moved;
}

async function removeEntries(connection: Connection, wrong: Flagged[]): Promise<number> {
  let removed = 0;
  for (const chunk of inChunks(wrong, REMOVALS_PER_REQUEST)) {
    const json: RemoveRequest = { entries: chunk.map(({ scope, key, body }) => ({ scope, key, body })) };
    removed += (await connection.json({ method: "POST", path: "entries/remove", json }, RemoveReply)).value.entries;
  }
  return removed;
}
