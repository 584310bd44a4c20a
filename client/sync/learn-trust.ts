// Turns a run's settings, and what the server says, into a `Trust`. What it says is saved in the local store, so that
// a purge also holds while the server is down.
import { mkdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { sha256 } from "../../protocol/digest.js";
import { TRUSTED_SCOPE } from "../../protocol/names.js";
import type { AccessReply } from "../../protocol/transfer-api.js";
import type { Trust } from "../model/trust.js";
import { listRevocations } from "../remote/cache-api.js";
import type { Connection } from "../remote/connection.js";
import { cacheId, type Server, type Settings } from "../settings/settings.js";
import { REVOCATIONS_FOLDER } from "../store/trim.js";
import { attempt } from "../support/attempt.js";
import { readCheckedJson, writeCheckedJson } from "../support/checked-files.js";

interface Saved extends Pick<Trust, "revocations" | "clockSkewMs"> {
  /** By scope, how far its revocations have been read. */
  cursors: Record<string, string>;
  /** By a token's digest, the scope that it is fixed to. */
  tokenScopes: Record<string, string>;
  /** By a project's folder and a number, the scopes of that pull request. */
  pullScopes?: Record<string, string[]>;
}

const pathOf = (home: string, server: Server) => join(home, REVOCATIONS_FOLDER, cacheId(server));
const tokenId = ({ token }: Server) => token && sha256(token).slice(0, 32);

function readSaved({ home, server }: Settings): Saved {
  const saved = server && readCheckedJson<Saved>(pathOf(home, server));
  return saved ?? { revocations: {}, clockSkewMs: 0, cursors: {}, tokenScopes: {} };
}

/** Without asking the server. */
export function lastKnownTrust(settings: Settings, saved = readSaved(settings)): Trust {
  const { server, trustedKeys, mathlib } = settings;
  return {
    cache: server && cacheId(server),
    scope: server?.scope ?? saved.tokenScopes[(server && tokenId(server)) ?? ""] ?? TRUSTED_SCOPE,
    reads: [
      ...(server?.reads ?? []),
      ...(server?.pulls ?? []).flatMap((pr) => saved.pullScopes?.[`${settings.cwd} ${pr}`] ?? []),
    ],
    isUsersCache: server?.namedByUser ?? false,
    keys: trustedKeys,
    takesOtherTools: mathlib ?? trustedKeys.length === 0,
    revocations: saved.revocations,
    clockSkewMs: saved.clockSkewMs,
  };
}

/** `access` has just arrived. It costs further requests only after a purge. */
export async function learnTrust(
  settings: Settings,
  connection: Connection,
  access: AccessReply,
  pulls: Record<number, string[]>,
): Promise<Trust> {
  const { server } = connection;
  const saved = { ...readSaved(settings), clockSkewMs: access.now - Date.now() };
  const token = tokenId(server);
  let isNews = token !== undefined && lastKnownTrust(settings, saved).scope !== access.scope;
  if (isNews) saved.tokenScopes[token ?? ""] = access.scope;

  for (const [pr, scopes] of Object.entries(pulls)) {
    saved.pullScopes = { ...saved.pullScopes, [`${settings.cwd} ${pr}`]: scopes };
    isNews = true;
  }
  for (const [scope, cursor] of Object.entries(access.revocations)) {
    if (saved.cursors[scope] === cursor) continue;
    const listed = await listRevocations(connection, scope, saved.cursors[scope]);
    const revoked = { ...saved.revocations[scope] };
    for (const { at, contents } of listed.revocations)
      for (const id of contents) revoked[id] = Math.max(at, revoked[id] ?? 0);
    [saved.revocations[scope], saved.cursors[scope], isNews] = [revoked, listed.cursor, true];
  }
  if (isNews) {
    attempt(() => mkdirSync(dirname(pathOf(settings.home, server)), { recursive: true, mode: 0o700 }));
    writeCheckedJson(pathOf(settings.home, server), saved);
  }
  return { ...lastKnownTrust(settings, saved), scope: access.scope };
}

/** For a Lake that builds on what was restored. Its artifact cache would hand a scope's builds to every checkout here. */
export function lakeVariablesFor({ scope, reads }: Trust): NodeJS.ProcessEnv {
  return scope !== TRUSTED_SCOPE || reads.length > 0 ? { LAKE_ARTIFACT_CACHE: "false" } : {};
}
