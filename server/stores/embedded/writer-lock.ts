// One process at a time writes a data folder. It listens on a socket in `run/`, so that a process in another container
// or of another user can find it, and can tell from a refused connection that it has died. A process that would write
// first listens and then looks for others, so of two that start together at least one sees the other, and gives way.
// The writer greets each caller with a line of JSON. A server then takes one line of work, and answers with one.
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { mkdtemp, readdir, rm, symlink, writeFile } from "node:fs/promises";
import { connect, createServer, type Socket } from "node:net";
import { tmpdir } from "node:os";
import { basename, dirname, join, resolve } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { errorCode } from "../../../protocol/support/error-code.js";
import { describeError } from "../../errors.js";
import { StoreError } from "../store-error.js";
import { makePrivateFolder } from "./private-folder.js";

/** macOS allows a socket's path 103 bytes, and Linux 107. */
const LONGEST_ADDRESS = 100;
const POLL_MS = 200;
const IS_WINDOWS = process.platform === "win32";

/** It must not reject. `signal` is aborted when the caller goes away. */
export type TakeWork = (work: unknown, signal: AbortSignal) => Promise<unknown>;

export interface WriterLock {
  /** Until this is called, and once it is called with nothing, other processes wait for the lock. */
  serve(take?: TakeWork): void;
  release(): Promise<void>;
}

/** A connection to the server that holds the lock. Call one of these, once. */
export interface RunningServer {
  /** Undefined if the server died before it answered. */
  ask(work: unknown): Promise<unknown>;
  leave(): void;
}

interface Hooks {
  /** Called before this process leaves anything in the folder. It may throw. */
  beforeWriting(): Promise<void>;
  onWait(): void;
}

/** Takes the lock, unless a server holds it. It waits for any other holder. */
export async function lockOrFindServer(
  dataDir: string,
  { beforeWriting, onWait }: Hooks,
): Promise<{ lock: WriterLock } | { server: RunningServer }> {
  const folder = socketsOf(dataDir);
  for (let round = 0; ; round++) {
    const writer = await findWriter(folder);
    if (typeof writer === "object") return { server: writer };
    if (writer === "none") {
      await beforeWriting();
      await makePrivateFolder(folder);
      const path = join(folder, randomBytes(8).toString("hex"));
      const lock = await listenAt(path);
      const rival = await findWriter(folder, path);
      // A rival that looked just before the socket was listening has taken it for dead, and removed it.
      if (rival === "none" && existsSync(path)) return { lock };
      if (typeof rival === "object") rival.leave();
      await lock.release();
    }
    if (round === 1) onWait();
    await sleep(POLL_MS * (0.5 + Math.random()));
  }
}

export async function hasWriter(dataDir: string): Promise<boolean> {
  const writer = await findWriter(socketsOf(dataDir));
  if (typeof writer === "object") writer.leave();
  return writer !== "none";
}

const socketsOf = (dataDir: string) => resolve(dataDir, "run");

async function findWriter(folder: string, own?: string): Promise<RunningServer | "busy" | "none"> {
  const paths = existsSync(folder) ? (await readdir(folder)).map((name) => join(folder, name)) : [];
  for (const path of paths.filter((each) => each !== own)) {
    const socket = await connectTo(path);
    if (socket === undefined) {
      await rm(path, { force: true });
      continue;
    }
    const { send, receive } = converse(socket);
    const leave = () => void socket.destroy();
    if ((await receive()) === "server") return { ask: (work) => send(work).then(receive).finally(leave), leave };
    leave();
    return "busy";
  }
  return "none";
}

/** Undefined if nobody listens there. */
function connectTo(path: string): Promise<Socket | undefined> {
  return withAddress(path, async (address) => {
    const socket = connect(address);
    try {
      await once(socket, "connect");
      return socket;
    } catch (error) {
      if (["ECONNREFUSED", "ECONNRESET", "ENOENT", "ENOTSOCK"].includes(errorCode(error) ?? "")) return undefined;
      throw error;
    }
  });
}

async function listenAt(path: string): Promise<WriterLock> {
  let takeWork: TakeWork | undefined;
  const callers = new Set<Socket>();

  const server = createServer(async (socket) => {
    const { send, receive } = converse(socket);
    const gone = new AbortController();
    callers.add(socket);
    socket.once("close", () => callers.delete(socket) && gone.abort());
    await send(takeWork ? "server" : "busy");
    const work = takeWork && (await receive());
    if (takeWork && work !== undefined) await send(await takeWork(work, gone.signal));
    socket.end();
  });
  await withAddress(path, (address) => once(server.listen(address), "listening"));
  if (IS_WINDOWS) await writeFile(path, "");

  return {
    serve(take) {
      takeWork = take;
    },
    async release() {
      server.close();
      for (const socket of callers) socket.destroySoon();
      await rm(path, { force: true });
    },
  };
}

/** Lines of JSON. `receive` gives undefined once the other side has gone, or if it sends anything else. */
function converse(socket: Socket) {
  socket.on("error", () => {});
  const reader = createInterface({ input: socket }).on("error", () => {});
  socket.once("close", () => reader.close());
  const lines = reader[Symbol.asyncIterator]();
  return {
    send: (value: unknown) => new Promise((sent) => socket.write(`${JSON.stringify(value)}\n`, sent)),
    receive: (): Promise<unknown> =>
      lines
        .next()
        .then(({ value }) => JSON.parse(value))
        .catch(() => undefined),
  };
}

/** Windows has named pipes, for which the file only stands. A path that is too long is reached through a link. */
async function withAddress<Result>(path: string, use: (address: string) => Promise<Result>): Promise<Result> {
  let shortcuts: string | undefined;
  try {
    if (IS_WINDOWS) return await use(`\\\\.\\pipe\\lake-cache-${basename(path)}`);
    if (Buffer.byteLength(path) <= LONGEST_ADDRESS) return await use(path);
    shortcuts = await mkdtemp(join(tmpdir(), "lc-"));
    await symlink(dirname(path), join(shortcuts, "run"));
    return await use(join(shortcuts, "run", basename(path)));
  } catch (cause) {
    const message = `cannot use the socket ${path}: ${describeError(cause)}. Give a --data-dir on a local disk`;
    throw new StoreError("index", message, { cause });
  } finally {
    if (shortcuts) await rm(shortcuts, { recursive: true, force: true });
  }
}
