import type { IncomingMessage } from "node:http";
import { BlockList, isIP } from "node:net";
import { TLSSocket } from "node:tls";

/** A list such as `10.0.0.0/8, ::1`. Undefined if any item is neither an address nor a range. */
export function parseNetworks(text: string): BlockList | undefined {
  const networks = new BlockList();
  for (const item of text.split(/[\s,]+/).filter(Boolean)) {
    const [, address = "", prefix] = /^([^/]+)(?:\/(\d+))?$/.exec(item) ?? [];
    const bits = isIP(address) === 4 ? 32 : 128;
    if (isIP(address) === 0 || Number(prefix) > bits) return undefined;
    networks.addSubnet(address, Number(prefix ?? bits), familyOf(address));
  }
  return networks;
}

/** The nearest address that is not a trusted proxy's. What stands before it in X-Forwarded-For could be made up. */
export function clientAddress(request: IncomingMessage, proxies: BlockList | undefined): string {
  let address = request.socket.remoteAddress ?? "";
  if (proxies === undefined) return address;
  const hops = String(request.headers["x-forwarded-for"] ?? "").split(",");
  while (isAmong(proxies, address)) {
    const earlier = withoutPort(hops.pop()?.trim() ?? "");
    if (isIP(earlier) === 0) break;
    address = earlier;
  }
  return address;
}

/** The scheme and host that the client used. The client chooses it, so it is good only for replies to that client. */
export function requestOrigin(request: IncomingMessage, proxies: BlockList | undefined): string {
  const isProxied = proxies !== undefined && isAmong(proxies, request.socket.remoteAddress ?? "");
  const forwarded = (name: string) => (isProxied ? request.headers[name]?.toString().split(",")[0]?.trim() : undefined);
  const scheme = request.socket instanceof TLSSocket || forwarded("x-forwarded-proto") === "https" ? "https" : "http";
  const origin = `${scheme}://${forwarded("x-forwarded-host") ?? request.headers.host}`;
  return URL.canParse(origin) ? new URL(origin).origin : `${scheme}://localhost`;
}

function isAmong(networks: BlockList, address: string): boolean {
  return isIP(address) !== 0 && networks.check(address, familyOf(address));
}

function familyOf(address: string): "ipv4" | "ipv6" {
  return isIP(address) === 4 ? "ipv4" : "ipv6";
}

/** Some load balancers write `192.0.2.1:4711` or `[2001:db8::1]:4711`. */
function withoutPort(hop: string): string {
  return /^\[(.+)\](?::\d+)?$/.exec(hop)?.[1] ?? /^([\d.]+):\d+$/.exec(hop)?.[1] ?? hop;
}
