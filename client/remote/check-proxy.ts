// What `doctor` asks, to find the usual mistakes in a reverse proxy's set-up.
import { isLoopback } from "../../protocol/support/is-loopback.js";
import { MissingReply } from "../../protocol/transfer-api.js";
import { quickTimeout } from "./cache-api.js";
import type { Connection } from "./connection.js";
import { ProxyLimitError } from "./failures.js";
import { send } from "./http.js";

/** Whether a proxy refuses a body of this size. It needs a token that may write, and stores nothing. */
export async function refusesBodyOf(connection: Connection, bytes: number): Promise<boolean> {
  const raw = { type: "application/json", parts: [Buffer.from('{"digests":[]}'.padEnd(bytes))] };
  try {
    await connection.json({ method: "POST", path: "archives/missing", raw }, MissingReply);
    return false;
  } catch (error) {
    if (error instanceof ProxyLimitError) return true;
    throw error;
  }
}

/** Whether `/metrics` answers without a token, other than to a caller who came straight from the server's machine. */
export async function exposesMetrics({ server, signal }: Connection): Promise<boolean> {
  const url = new URL(`${server.url}/metrics`);
  const reply = await send({ method: "HEAD", url, timeoutMs: quickTimeout(server), signal }).catch(() => undefined);
  reply?.close();
  if (reply?.status !== 200 || !reply.headers["content-type"]?.startsWith("text/plain")) return false;
  // The server sends neither header.
  return !isLoopback(url) || "server" in reply.headers || "via" in reply.headers;
}
