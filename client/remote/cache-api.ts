// The batched calls of `get` and `put`, but for downloads.

import { compile } from "zod";
import type { Entry } from "../../protocol/entry.js";
import { FRAMES_CONTENT_TYPE, FRAMES_MAGIC, frameHeader } from "../../protocol/frames.js";
import { LIMITS } from "../../protocol/limits.js";
import type { PromoteRequest } from "../../protocol/scope-api.js";
import { inChunks } from "../../protocol/support/in-chunks.js";
import { mapInParallel } from "../../protocol/support/map-in-parallel.js";
import {
  AccessReply,
  EntriesReply,
  InfoReply,
  type LookupRequest,
  MissingReply,
  type NearestRequest,
  type OwnLookupRequest,
  PublishReply,
  type ReportRequest,
  type Revocation,
  RevocationsReply,
  UploadReply,
} from "../../protocol/transfer-api.js";
import type { Server } from "../settings/settings.js";
import { LakeCacheError } from "../support/errors.js";
import type { Slices } from "../support/slices.js";
import type { Connection } from "./connection.js";
import { type OpenedEntry, openEntries } from "./entries.js";
import { notOurServer, ProxyLimitError } from "./failures.js";
import { type MirrorRelay, openMirrorRelay } from "./mirror-relay.js";
import { readJson } from "./replies.js";

/** Small enough that one batch is parsed while the next travels. */
const ENTRIES_PER_REQUEST = 1000;
const PARALLEL_LOOKUPS = 3;
const NEWEST_PER_MODULE = 4;
const QUICK_TIMEOUT_MS = 3000;
const CompiledEntriesReply = compile(EntriesReply);

/** The first call of every command, so that a dead server or a wrong token is found in seconds. */
export async function checkAccess(connection: Connection, { once = false } = {}): Promise<AccessReply> {
  const call = { method: "GET", path: "access", timeoutMs: quickTimeout(connection.server) } as const;
  const reply = once ? connection.attempt(call, (it) => readJson(it, AccessReply)) : connection.json(call, AccessReply);
  return (await reply).value;
}

/** Those of one scope that came after the cursor. */
export async function listRevocations(connection: Connection, scope: string, after = "") {
  const revocations: Revocation[] = [];
  for (let cursor = after; ; ) {
    const query = new URLSearchParams({ of: scope, ...(cursor && { after: cursor }) });
    const path = `revocations?${query}`;
    const { value } = await connection.json({ method: "GET", path }, RevocationsReply);
    revocations.push(...value.revocations);
    cursor = value.cursor;
    if (!value.more) return { revocations, cursor };
  }
}

/** For calls that any live server answers at once. It grows with the timeout, which is raised for a slow link. */
export function quickTimeout({ timeoutMs }: Server): number {
  return Math.min(timeoutMs, Math.max(QUICK_TIMEOUT_MS, timeoutMs / 10));
}

export function lookUp(connection: Connection, request: LookupRequest, trustedKeys: string[]): Promise<OpenedEntry[]> {
  const requests = [...inChunks(request.keys, ENTRIES_PER_REQUEST)].map((keys) => ({ ...request, keys }));
  return fetchEntries(connection, "lookup", requests, trustedKeys);
}

/** If a proxy refuses so large a request, this gives each module's newest entries, and the caller picks among them. */
export async function lookUpOwn(connection: Connection, request: OwnLookupRequest, trustedKeys: string[]) {
  const requests = [...inChunks(request.modules, LIMITS.batchItems)].map((modules, batch) => ({
    ...request,
    signers: trustedKeys.length > 0 ? trustedKeys : undefined,
    modules: modules.map((it) => ({ ...it, imports: it.imports.map((imported) => inBatch(imported, batch)) })),
  }));
  try {
    return await fetchEntries(connection, "lookup-own", requests, trustedKeys);
  } catch (error) {
    if (!(error instanceof ProxyLimitError)) throw error;
    const modules = request.modules.map((it) => ({ package: it.package, module: it.module }));
    return findNearest(connection, { modules, limit: NEWEST_PER_MODULE }, trustedKeys);
  }
}

/** A position in an earlier batch means nothing in this one. */
function inBatch(imported: number | string | null, batch: number) {
  if (typeof imported !== "number") return imported;
  const position = imported - batch * LIMITS.batchItems;
  return position < 0 ? null : position;
}

export function findNearest(
  connection: Connection,
  request: NearestRequest,
  trustedKeys: string[],
): Promise<OpenedEntry[]> {
  const requests = [...inChunks(request.modules, ENTRIES_PER_REQUEST)].map((modules) => ({ ...request, modules }));
  return fetchEntries(connection, "nearest", requests, trustedKeys);
}

export async function findMissing(connection: Connection, all: string[]): Promise<Set<string>> {
  const missing = new Set<string>();
  async function ask(digests: string[]): Promise<void> {
    const call = { method: "POST", path: "archives/missing", json: { digests } } as const;
    for (const digest of (await connection.json(call, MissingReply)).value.missing) missing.add(digest);
  }
  for (const digests of inChunks(new Set(all), LIMITS.batchItems)) await sendInHalves(digests, ask);
  return missing;
}

/** `archives` is by digest. Returns the digests of those that a proxy refuses even alone. */
export async function uploadArchives(connection: Connection, archives: Map<string, Slices>): Promise<Set<string>> {
  const refused = new Set<string>();
  async function upload(some: [string, Slices][]): Promise<void> {
    const frames = some.flatMap(([digest, bytes]) => [frameHeader("archive", digest, bytes.length), bytes]);
    const raw = { type: FRAMES_CONTENT_TYPE, parts: [FRAMES_MAGIC, ...frames] };
    await connection.json({ method: "POST", path: "archives/upload", raw }, UploadReply);
    for (const [, bytes] of some) connection.bytes += bytes.length;
  }
  if (archives.size > 0) await sendInHalves([...archives], upload, ([digest]) => refused.add(digest));
  return refused;
}

/** "refused" is an entry that a proxy refuses even alone. */
type Published = PublishReply["results"][number] | "refused";

/** With `source`, they are promoted from that scope. */
export async function publishEntries(
  connection: Connection,
  all: Entry[],
  source?: Omit<PromoteRequest, "entries">,
): Promise<Published[]> {
  const results: Published[] = [];
  async function publish(entries: Entry[]): Promise<void> {
    const call = { method: "POST", path: source ? "promote" : "entries", json: { ...source, entries } } as const;
    const { value, sent } = await connection.json(call, PublishReply);
    if (value.results.length !== entries.length) {
      throw notOurServer(new URL(connection.server.url), "the wrong number of results");
    }
    connection.bytes += sent;
    results.push(...value.results);
  }
  // Escaping can make a body a few times longer.
  const maxBytes = LIMITS.jsonBytes / 8;
  const weigh = (entry: Entry) => Math.max(entry.body.length, maxBytes / ENTRIES_PER_REQUEST);
  for (const entries of inChunks(all, maxBytes, weigh)) {
    await sendInHalves(entries, publish, () => results.push("refused"));
  }
  return results;
}

/** Sends the items in order, in smaller requests for as long as a proxy finds them too large. */
async function sendInHalves<Item>(
  items: Item[],
  send: (some: Item[]) => Promise<void>,
  onRefused?: (item: Item) => void,
): Promise<void> {
  try {
    await send(items);
  } catch (error) {
    if (!(error instanceof ProxyLimitError)) throw error;
    if (items.length > 1) {
      const middle = items.length >> 1;
      for (const half of [items.slice(0, middle), items.slice(middle)]) await sendInHalves(half, send, onRefused);
    } else if (onRefused) onRefused(items[0] as Item);
    else throw error;
  }
}

/** Statistics are not worth a retry or a failure. */
export async function sendReport(connection: Connection, json: ReportRequest): Promise<void> {
  const timeoutMs = quickTimeout(connection.server);
  await connection.attempt({ method: "POST", path: "reports", json, timeoutMs }, async () => {}).catch(() => {});
}

async function fetchEntries(
  connection: Connection,
  path: string,
  requests: unknown[],
  trustedKeys: string[],
): Promise<OpenedEntry[]> {
  const opened = await mapInParallel(requests, PARALLEL_LOOKUPS, async (json) => {
    const { value, received } = await connection.json({ method: "POST", path, json }, CompiledEntriesReply);
    const { entries } = value;
    if (entries.length > 0) connection.bytes += received.bytes.length;
    return openEntries(entries, trustedKeys, received);
  });
  return opened.flat();
}

/** Where Mathlib's own client can read from this cache. */
export interface MathlibMirror {
  url: string;
  openRelay(): Promise<MirrorRelay | undefined>;
  /** Whether the server has an upstream. */
  isOn: boolean;
}

/** Undefined when the server does not answer. */
export async function findMathlibMirror(connection: Connection): Promise<MathlibMirror | undefined> {
  const { server } = connection;
  try {
    const call = { method: "GET", path: "/v1/info", timeoutMs: quickTimeout(server) } as const;
    const { value } = await connection.json(call, InfoReply);
    const url = `${server.url}/mathlib/${server.cache}`;
    return { url, openRelay: () => openMirrorRelay(connection, url), isOn: value.mathlibMirror };
  } catch (error) {
    if (error instanceof LakeCacheError && error.blame === "server") return undefined;
    throw error;
  }
}
