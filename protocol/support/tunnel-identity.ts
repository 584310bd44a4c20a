import { isIP } from "node:net";
import { type ConnectionOptions, checkServerIdentity } from "node:tls";

/** Options for a request through https-proxy-agent, which would check an IP address's certificate for another name. */
export function tunnelIdentity(url: URL): Pick<ConnectionOptions, "checkServerIdentity"> {
  const host = url.hostname.replace(/^\[|\]$/g, "");
  if (url.protocol !== "https:" || !isIP(host)) return {};
  return { checkServerIdentity: (_, certificate) => checkServerIdentity(host, certificate) };
}
