import { TRUSTED_SCOPE } from "../../protocol/names.js";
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
