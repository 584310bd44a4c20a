// The viewer's token, and the requests that carry it.

/** In sessionStorage, so that it goes when the tab closes. */
const TOKEN_KEY = "lake-cache-token";

export const NO_ANSWER = "The server does not answer.";

export const savedToken = () => sessionStorage.getItem(TOKEN_KEY);
export const saveToken = (token) => sessionStorage.setItem(TOKEN_KEY, token);
export const forgetToken = () => sessionStorage.removeItem(TOKEN_KEY);

/** The token in what was pasted: alone, or in a line that sets it, as `token create` prints one. */
export function tokenIn(pasted) {
  const value = pasted.trim().replace(/^(export\s+|set\s+|\$env:)?LAKE_CACHE_(SERVER_ADMIN_)?TOKEN\s*=\s*/i, "");
  const token = value.replace(/^(["'])(.*)\1$/, "$2");
  return /^[ -~]+$/.test(token) ? token : undefined;
}

/** Gives `{ body }`, or `{ problem, refused }`. It never throws. */
export async function ask(path, token, timeoutMs) {
  const headers = token === null ? {} : { authorization: `Bearer ${token}` };
  try {
    // Without credentials, a 401 does not open the browser's own password dialog.
    const reply = await fetch(path, { headers, credentials: "omit", signal: AbortSignal.timeout(timeoutMs) });
    const body = await reply.json();
    return reply.ok ? { body } : { problem: body.error.message, refused: [401, 403].includes(reply.status) };
  } catch {
    return { problem: NO_ANSWER };
  }
}
