import type { ServerResponse } from "node:http";
import { TRUSTED_SCOPE } from "../../../protocol/names.js";
import type { Grant } from "../../access/access.js";
import type { StoredObject } from "../../cache/object-rows.js";
import type { Core } from "../../core.js";
import { sendObject } from "../../http/send-object.js";
import { findFiles } from "./files.js";
import type { Mirror } from "./mirror.js";
import type { MathlibPath } from "./paths.js";

/** An upload may replace a file. */
const HEADERS = { "Content-Type": "application/octet-stream", "Cache-Control": "no-cache" };

/**
 * Answers from the store, or else from the upstream. False, with nothing sent, if neither has the file. It never
 * redirects: older clients would not follow.
 */
export async function sendFile(
  core: Core,
  mirror: Mirror | undefined,
  response: ServerResponse,
  grant: Grant,
  path: MathlibPath,
): Promise<boolean> {
  const { cache, scope } = grant;
  const sendStored = (object: StoredObject) => sendObject(core, response, object, { scope, headers: HEADERS });
  for (const object of await findFiles(core, grant, path.reads)) {
    if (await sendStored(object)) return true;
  }

  const pulled = await mirror?.pull({ cache, isTrusted: scope === TRUSTED_SCOPE && !grant.anonymous }, path);
  if (!Buffer.isBuffer(pulled)) return pulled !== undefined && sendStored(pulled);
  response.writeHead(200, { ...HEADERS, "Content-Length": pulled.length }).end(pulled);
  if (response.req.method === "GET") {
    core.events.emit("transfer", { cache, scope, protocol: "mathlib", direction: "out", bytes: pulled.length });
  }
  return true;
}
