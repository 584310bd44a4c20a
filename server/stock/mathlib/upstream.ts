import { once, setMaxListeners } from "node:events";
import * as http from "node:http";
import * as https from "node:https";
import { createAgent } from "../../../protocol/support/proxy-agent.js";
import { packageVersion } from "../../../protocol/version.js";
import { CONTAINERS } from "./paths.js";

/** For all downloads together: each is held in memory until it is known to be complete. */
const MAX_HELD_BYTES = 256 * 1024 * 1024;
const STALL_MS = 20_000;

export interface Upstream {
  /** For messages: it has no password. */
  host: string;
  /** The whole file, or undefined for a 404. Anything else rejects. */
  download(name: string): Promise<Buffer | undefined>;
  /** Ends the downloads under way, and refuses any more. */
  close(): void;
}

/** Requests carry nothing of a client's but the file's name, and follow no redirect. */
export function createUpstream(url: URL, stallMs = STALL_MS): Upstream {
  const base = baseOf(url);
  const transport = url.protocol === "https:" ? https : http;
  const agent = createAgent(url.protocol);
  const closing = new AbortController();
  setMaxListeners(0, closing.signal);
  const headers = { "User-Agent": `lake-cache/${packageVersion()}` };
  let heldBytes = 0;

  async function download(name: string): Promise<Buffer | undefined> {
    const request = transport.get(base + name, { agent, headers, signal: closing.signal });
    const chunks: Buffer[] = [];
    let stall: NodeJS.Timeout | undefined;
    const failure = new Promise<never>((_, reject) => {
      request.on("error", reject);
      stall = setTimeout(() => reject(new Error(`it was silent for ${stallMs / 1000} s`)), stallMs);
    });

    async function read(): Promise<Buffer | undefined> {
      const response: http.IncomingMessage = (await once(request, "response"))[0];
      checkHead(response);
      // This throws if the reply ends early. A 404 is read too, so that its connection can be used again.
      for await (const chunk of response) {
        stall?.refresh();
        chunks.push(chunk);
        heldBytes += chunk.length;
        if (heldBytes > MAX_HELD_BYTES) throw new Error(`the downloads under way are over ${MAX_HELD_BYTES} bytes`);
      }
      return response.statusCode === 200 ? Buffer.concat(chunks) : undefined;
    }

    const reading = read().finally(() => {
      for (const chunk of chunks) heldBytes -= chunk.length;
    });
    try {
      return await Promise.race([reading, failure]);
    } catch (error) {
      request.destroy();
      throw error;
    } finally {
      clearTimeout(stall);
    }
  }

  return {
    host: url.host,
    download,
    close() {
      closing.abort();
      agent.destroy();
    },
  };
}

/** People know the upstream by the URL of one of its containers too. */
function baseOf(url: URL): string {
  const segments = url.href.replace(/\/+$/, "").split("/");
  if (segments.length > 3 && CONTAINERS.includes(segments.at(-1) as string)) segments.pop();
  return `${segments.join("/")}/`;
}

function checkHead({ statusCode, headers }: http.IncomingMessage): void {
  if (statusCode !== 200 && statusCode !== 404) {
    const target = headers.location?.split("?")[0];
    throw new Error(`it answered ${statusCode}${target ? `, and its redirect to ${target} is not followed` : ""}`);
  }
  if (statusCode === 200 && !headers["content-length"] && !headers["transfer-encoding"]) {
    throw new Error("its reply has no length, so a cut would go unnoticed");
  }
}
