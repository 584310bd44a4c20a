// Finds the results that a run may use: a server's, the replies that one gave earlier, and the local store's own.

import { ownKeyOf } from "../../protocol/entry-ids.js";
import type { LookupRequest, NearestRequest, OwnLookupRequest } from "../../protocol/transfer-api.js";
import type { KeptBuild, Result, ServerResult } from "../model/build.js";
import type { Downloaded } from "../model/origin.js";
import type { Target } from "../model/target.js";
import { REVOKED, type Trust, whyNotUse } from "../model/trust.js";
import { findNearest, lookUp, lookUpOwn } from "../remote/cache-api.js";
import type { Connection } from "../remote/connection.js";
import { type OpenedEntry, openEntries } from "../remote/entries.js";
import { isRefusal } from "../remote/failures.js";
import type { Server } from "../settings/settings.js";
import { findStoredArchives } from "../store/packs.js";
import { readSavedEntries } from "../store/saved-entries.js";
import { connect } from "./connect.js";
import type { Run } from "./run.js";

export interface Finder {
  trust: Trust;
  /** Absent when only the local store is used. */
  connection?: Connection;
  byKey(request: LookupRequest): Promise<ServerResult[]>;
  /** It may return entries under other own keys too. */
  byOwnKey(request: OwnLookupRequest): Promise<ServerResult[]>;
  /** The local store's builds of a target, the latest first. */
  kept(target: Target): Extract<Result, { place: "store" }>[];
  /** Signatures are not checked: these only explain misses. */
  nearest?(request: NearestRequest): Promise<OpenedEntry[]>;
}

/** With the first attempt and the last, the build starts within 20 s. */
const PATIENCE_MS = 12_000;

/** A run that needs nothing from the server has no patience, and one that must not go on without it has the most. */
export async function connectFinder(run: Run, given: Server, patience: "none" | "some" | "full"): Promise<Finder> {
  const { connection, trust } = await connectAsReader(run, given, patience);
  return serverFinder(run, connection, trust);
}

export function serverFinder(run: Pick<Run, "store" | "records">, connection: Connection, trust: Trust): Finder {
  return {
    trust,
    connection,
    byKey: async (request) => resultsIn(await lookUp(connection, request, trust.keys), trust),
    byOwnKey: async (request) => resultsIn(await lookUpOwn(connection, request, trust.keys), trust),
    // While a server answers, it alone speaks for what came from it.
    kept: (target) => keptResults(run, target, trust).filter(({ origin }) => origin.type !== "downloaded"),
    nearest: (request) => findNearest(connection, request, []),
  };
}

/** A CI job may hold an identity for some other purpose. That must not shut it out of a cache that anyone may read. */
async function connectAsReader({ settings, options }: Run, given: Server, patience: "none" | "some" | "full") {
  const server = patience === "full" ? given : { ...given, patienceMs: PATIENCE_MS };
  const [{ env }, once] = [settings, patience === "none"];
  return connect(settings, server, options, { once }).catch(async (error) => {
    if (!isRefusal(error) || server.token !== undefined || !env.ACTIONS_ID_TOKEN_REQUEST_URL) throw error;
    const anonymous = await connect(settings, server, options, { env: {}, once }).catch(() => Promise.reject(error));
    options.onWarning?.(`${error.message} Reading the public cache without it.`);
    return anonymous;
  });
}

export function offlineFinder(run: Run, trust: Trust): Finder {
  const {
    settings: { home, server },
    store,
  } = run;
  async function findSaved(by: "keys" | "ownKeys", names: string[]) {
    if (server === undefined) return [];
    const wanted = new Set(names);
    const entries = await openEntries(await readSavedEntries(home, server, by, wanted), trust.keys);
    const found = resultsIn(entries, trust).filter(({ build }) =>
      wanted.has(by === "keys" ? build.key : ownKeyOf(build)),
    );
    const stored = findStoredArchives(
      home,
      found.map(({ build }) => build.archive.digest),
    );
    return found.filter(
      ({ build }) => build.listing || stored.has(build.archive.digest) || store.verified.hasAll(build.files),
    );
  }
  return {
    trust,
    byKey: ({ keys }) => findSaved("keys", keys),
    byOwnKey: ({ modules }) =>
      findSaved(
        "ownKeys",
        modules.flatMap((it) => it.ownKeys),
      ),
    kept: (target) => keptResults(run, target, trust),
  };
}

/** An entry that was refused for its signature or by a purge stays, to explain the miss. */
export function resultsIn(entries: OpenedEntry[], trust: Trust): ServerResult[] {
  return entries.flatMap(({ body: build, stored, refusal, reply }) => {
    const origin: Downloaded = {
      type: "downloaded",
      cache: trust.cache ?? "",
      isUsersCache: trust.isUsersCache || undefined,
      scope: stored.scope,
      signer: trust.keys.length > 0 ? stored.signature?.publicKey : undefined,
      builtAt: build.builtAt && Math.min(build.builtAt, stored.uploadedAt),
    };
    const objection = refusal ? undefined : whyNotUse({ origin, files: build.files }, trust, "server");
    if (objection !== undefined && objection !== REVOKED) return [];
    return { place: "server", build, origin, reply, refusal: objection === REVOKED ? "revoked" : refusal };
  });
}

function keptResults(
  { store: { kept, verified }, records }: Pick<Run, "store" | "records">,
  target: Target,
  trust: Trust,
) {
  const isOurs = ({ onlyFor }: KeptBuild) => onlyFor === undefined || onlyFor === records.folderId(target.package);
  const usable = kept
    .of(target)
    .filter((it) => isOurs(it) && !whyNotUse(it, trust, "store") && verified.hasAll(it.files));
  return usable.map((build) => ({ place: "store", build, origin: build.origin }) as const);
}
