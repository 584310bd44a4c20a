// What `doctor` asks, to find the usual mistakes in a reverse proxy's set-up.
import { PRIVATE_CACHES_LABEL } from "../../protocol/names.js";
import { MissingReply } from "../../protocol/transfer-api.js";
import { quickTimeout } from "./cache-api.js";
import type { Connection } from "./connection.js";
import { ProxyLimitError } from "./failures.js";
import { send } from "./http.js";

const MOST_METRICS_CHARACTERS = 16 * 1024 * 1024;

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

/** Whether `/metrics` names every cache to a caller without a token, instead of summing the private ones. */
export async function exposesMetrics(connection: Connection): Promise<boolean> {
  const text = await readMetrics(connection).catch(() => "");
  return text.includes('{cache="') && !text.includes(`{cache="${PRIVATE_CACHES_LABEL}"`);
}

async function readMetrics({ server, signal }: Connection): Promise<string> {
  const url = new URL(`${server.url}/metrics`);
  const reply = await send({ method: "GET", url, timeoutMs: quickTimeout(server), signal });
  let text = "";
  try {
    for await (const chunk of reply.body) {
      text += chunk;
      if (text.length > MOST_METRICS_CHARACTERS) break;
    }
  } finally {
    reply.close();
  }
  return text;
}
