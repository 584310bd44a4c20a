// The viewer's token, and the requests that carry it.

/** In sessionStorage, so that it goes when the tab closes. */
const TOKEN_KEY = "lake-cache-token";
const TIMEOUT_MS = 25_000;

export const savedToken = () => sessionStorage.getItem(TOKEN_KEY);
export const saveToken = (token) => sessionStorage.setItem(TOKEN_KEY, token);
export const forgetToken = () => sessionStorage.removeItem(TOKEN_KEY);

/** The token in what was pasted: alone, or in a line that sets it, as `token create` prints one. */
export function tokenIn(pasted) {
  const value = pasted.trim().replace(/^(export\s+|set\s+|\$env:)?LAKE_CACHE_(SERVER_ADMIN_)?TOKEN\s*=\s*/i, "");
  const token = value.replace(/^(["'])(.*)\1$/, "$2");
  return /^[ -~]+$/.test(token) ? token : undefined;
}

/**
 * Gives `{ body }` if the reply has `field`, or else `{ problem, refused }`. It never throws. A proxy can answer in the
 * server's place with any status and JSON, so only the server's own error refuses a token.
 */
export async function ask(path, token, field) {
  const headers = token === null ? {} : { authorization: `Bearer ${token}` };
  let reply;
  let text;
  try {
    // Without credentials, a 401 does not open the browser's own password dialog.
    reply = await fetch(path, { headers, credentials: "omit", signal: AbortSignal.timeout(TIMEOUT_MS) });
    text = await reply.text();
  } catch {
    return { problem: "The server does not answer." };
  }
  const body = parseJson(text);
  if (reply.ok && body?.[field] !== undefined) return { body };
  const { code, message } = body?.error ?? {};
  if (typeof code === "string" && typeof message === "string" && message !== "") {
    return { problem: message, refused: [401, 403].includes(reply.status) };
  }
  return { problem: `The server does not answer: a proxy replied in its place, with status ${reply.status}.` };
}

function parseJson(text) {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
