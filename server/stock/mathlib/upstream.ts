import { once, setMaxListeners } from "node:events";
import * as http from "node:http";
import * as https from "node:https";
import { createAgent } from "../../../protocol/support/proxy-agent.js";
import { packageVersion } from "../../../protocol/version.js";
import { CONTAINERS } from "./paths.js";

/** For all downloads together: each is held in memory until it is known to be complete. */
const MAX_HELD_BYTES = 256 * 1024 * 1024;
const STALL_MS = 20_000;
/** As many as Mathlib's own client follows. */
const MAX_REDIRECTS = 5;
const REDIRECTS = [301, 302, 303, 307, 308];

export interface Upstream {
  /** For messages: it has no password. */
  host: string;
  /** The whole file, or undefined for a 404. Anything else rejects. */
  download(name: string): Promise<Buffer | undefined>;
  /** Ends the downloads under way, and refuses any more. */
  close(): void;
}

/** Requests carry nothing of a client's but the file's name. */
export function createUpstream(url: URL, stallMs = STALL_MS): Upstream {
  const base = baseOf(url);
  const agents = { http: createAgent("http:"), https: createAgent("https:") };
  const closing = new AbortController();
  setMaxListeners(0, closing.signal);
  const headers = { "User-Agent": `lake-cache/${packageVersion()}` };
  let heldBytes = 0;

  async function download(name: string): Promise<Buffer | undefined> {
    let target = new URL(base + name);
    for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
      const found = await get(target);
      if (!(found instanceof URL)) return found;
      target = found;
    }
    throw new Error(`it redirected more than ${MAX_REDIRECTS} times`);
  }

  /** The file, undefined for a 404, or where a redirect leads. */
  async function get(target: URL): Promise<Buffer | URL | undefined> {
    const [transport, agent] = target.protocol === "https:" ? [https, agents.https] : [http, agents.http];
    const request = transport.get(target, { agent, headers, signal: closing.signal });
    const chunks: Buffer[] = [];
    let stall: NodeJS.Timeout | undefined;
    const failure = new Promise<never>((_, reject) => {
      request.on("error", reject);
      stall = setTimeout(() => reject(new Error(`it was silent for ${stallMs / 1000} s`)), stallMs);
    });

    async function read(): Promise<Buffer | URL | undefined> {
      const response: http.IncomingMessage = (await once(request, "response"))[0];
      const redirect = redirectOf(response, target);
      if (redirect === undefined) checkHead(response);
      // This throws if the reply ends early. A 404 or a redirect is read too, so that its connection can be used again.
      for await (const chunk of response) {
        stall?.refresh();
        chunks.push(chunk);
        heldBytes += chunk.length;
        if (heldBytes > MAX_HELD_BYTES) throw new Error(`the downloads under way are over ${MAX_HELD_BYTES} bytes`);
      }
      return response.statusCode === 200 ? Buffer.concat(chunks) : redirect;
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
      for (const agent of Object.values(agents)) agent.destroy();
    },
  };
}

/** People know the upstream by the URL of one of its containers too. */
function baseOf(url: URL): string {
  const segments = url.href.replace(/\/+$/, "").split("/");
  if (segments.length > 3 && CONTAINERS.includes(segments.at(-1) as string)) segments.pop();
  return `${segments.join("/")}/`;
}

/** An absolute location has none of the upstream's password. Its query may be a secret, so messages leave that out. */
function redirectOf({ statusCode = 0, headers: { location } }: http.IncomingMessage, from: URL): URL | undefined {
  if (!REDIRECTS.includes(statusCode) || !location || !URL.canParse(location, from.href)) return undefined;
  const to = new URL(location, from);
  if (to.protocol === "https:" || to.protocol === from.protocol) return to;
  throw new Error(`its redirect to ${to.protocol}//${to.host}${to.pathname} is not followed, since that is not https`);
}

function checkHead({ statusCode, headers }: http.IncomingMessage): void {
  if (statusCode !== 200 && statusCode !== 404) throw new Error(`it answered ${statusCode}`);
  if (statusCode === 200 && !headers["content-length"] && !headers["transfer-encoding"]) {
    throw new Error("its reply has no length, so a cut would go unnoticed");
  }
}
