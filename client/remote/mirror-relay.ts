// Mathlib's client runs under Lake, beside the code of every dependency, so it must not hold the token. It reads from
// a relay on loopback instead, which adds the token to reads of this cache's mirror, and to nothing else.
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { pipeline } from "node:stream/promises";
import type { Connection } from "./connection.js";
import { send } from "./http.js";

export interface MirrorRelay {
  /** Stands for the mirror's URL. Its random path keeps this machine's other users out. */
  url: string;
  close(): void;
}

const PASSED_HEADERS = ["content-length", "content-type", "retry-after"];

/** Undefined when there is no token to add. */
export async function openMirrorRelay(connection: Connection, mirrorUrl: string): Promise<MirrorRelay | undefined> {
  if ((await connection.token()) === undefined) return undefined;
  const prefix = `/${randomUUID()}`;

  async function forward(method: string, url: URL, response: ServerResponse): Promise<void> {
    const headers = { authorization: `Bearer ${await connection.token()}` };
    const reply = await send({
      method,
      url,
      headers,
      timeoutMs: connection.server.timeoutMs,
      signal: connection.signal,
    });
    const passed = Object.entries(reply.headers).filter(([name]) => PASSED_HEADERS.includes(name));
    await pipeline(reply.body, response.writeHead(reply.status, Object.fromEntries(passed))).finally(reply.close);
  }

  const relay = createServer(({ method = "", url: path = "" }, response) => {
    const url = path.startsWith(`${prefix}/`) ? new URL(mirrorUrl + path.slice(prefix.length)) : undefined;
    // Parsing has resolved any `..` in the path.
    if (!url?.href.startsWith(`${mirrorUrl}/`) || !["GET", "HEAD"].includes(method)) response.writeHead(403).end();
    else forward(method, url, response).catch(() => response.headersSent || response.writeHead(502).end());
  });
  await once(relay.listen(0, "127.0.0.1"), "listening");
  return {
    url: `http://127.0.0.1:${(relay.address() as AddressInfo).port}${prefix}`,
    close: () => relay.close().closeAllConnections(),
  };
}
