import { join } from "node:path";
import { Redis } from "ioredis";
import { startDaemon, waitUntil } from "./daemon.js";
import { freePort } from "./free-port.js";
import { scratchDir, writeFiles } from "./scratch.js";

/** For `needs`. */
export const REDIS_PROGRAMS = { "redis-server": "redis-server" };

/**
 * Starts a real Redis on loopback that saves nothing unless told to (`SAVE`). `config` is extra lines of redis.conf.
 * Returns `{ url, port, command(...words), start(), stop() }`; `start` after `stop` brings it back on the same port.
 */
export async function startRedis({ config = [], password, sentinel = false, program = "redis-server" } = {}) {
  const port = await freePort();
  const lines = ["bind 127.0.0.1", `port ${port}`, 'save ""', ...config];
  if (password !== undefined) lines.push(`requirepass "${password}"`);
  const cwd = writeFiles(scratchDir(), { "redis.conf": lines.join("\n") });
  let daemon;

  async function command(...words) {
    const client = new Redis({ host: "127.0.0.1", port, password, retryStrategy: null, enableReadyCheck: false });
    // The command's own rejection says as much.
    client.on("error", () => {});
    try {
      return await client.call(...words);
    } finally {
      client.disconnect();
    }
  }

  async function start() {
    daemon = startDaemon([program, join(cwd, "redis.conf"), ...(sentinel ? ["--sentinel"] : [])], { cwd });
    await waitUntil("Redis answers", () => command("PING"), daemon);
  }

  await start();
  const login = password === undefined ? "" : `:${encodeURIComponent(password)}@`;
  return { url: `redis://${login}127.0.0.1:${port}`, port, command, start, stop: () => daemon.stop() };
}
