// What the server knows of scopes other than the caller's own.

import { TRUSTED_SCOPE } from "../../protocol/names.js";
import { type FoundScope, FoundScopesReply } from "../../protocol/scope-api.js";
import { ScopeCheckReply } from "../../protocol/transfer-api.js";
import { quickTimeout } from "./cache-api.js";
import type { Connection } from "./connection.js";
import { readJson } from "./replies.js";

/** Any name is a scope, which reads through to the trusted one. So a mistyped name would only cost hits, in silence. */
export async function warnOfEmptyScope(
  connection: Connection,
  scope: string | undefined,
  warn: ((message: string) => void) | undefined,
): Promise<void> {
  if (scope === undefined || scope === TRUSTED_SCOPE) return;
  const { server } = connection;
  const path = `/v1/caches/${server.cache}/scopes/check?scope=${scope}`;
  const reply = await connection
    .attempt({ method: "GET", path, timeoutMs: quickTimeout(server) }, (it) => readJson(it, ScopeCheckReply))
    // A warning is not worth a retry or a failure.
    .catch(() => undefined);
  if (!reply?.value.empty) return;
  const similar = reply.value.similar.map(({ name, label }) => (label === undefined ? name : `${name} (${label})`));
  const wayOut =
    similar.length > 0 ? `Did you mean ${similar.join(" or ")}?` : "`lake-cache scope list` shows the others.";
  warn?.(`The scope ${scope} holds nothing: it is new, evicted or mistyped. ${wayOut}`);
}

/** By the server's record of who wrote them, newest first. */
export async function findScopes(connection: Connection, by: { pr: number } | { tree: string }): Promise<FoundScope[]> {
  const query = "pr" in by ? `pr=${by.pr}` : `tree=${by.tree}`;
  return (await connection.json({ method: "GET", path: `scopes/find?${query}` }, FoundScopesReply)).value.scopes;
}

/** Those that this run does not read, and that have entries under some of these keys. A hint is not worth a failure. */
export async function findScopesHaving(connection: Connection, keys: string[]): Promise<FoundScope[]> {
  const json = { keys: keys.slice(0, MAX_KEYS_ASKED) };
  const call = { method: "POST", path: "scopes/having", json, timeoutMs: quickTimeout(connection.server) } as const;
  const reply = await connection.attempt(call, (it) => readJson(it, FoundScopesReply)).catch(() => undefined);
  return reply?.value.scopes ?? [];
}

const MAX_KEYS_ASKED = 32;

/** Lets the server learn the tree that an adoptable scope is written for. */
export function sendCommit(connection: Connection, object: Buffer): Promise<void> {
  return connection.command({ method: "PUT", path: "scopes/commit", json: { object: object.toString("base64") } });
}
