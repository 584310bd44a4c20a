// The client's requests, and the server's to S3, OIDC issuers and Mathlib's cache, obey HTTPS_PROXY, HTTP_PROXY and NO_PROXY.
import * as http from "node:http";
import * as https from "node:https";
import { isIP, isIPv6 } from "node:net";
import { type ConnectionOptions, checkServerIdentity } from "node:tls";
import { HttpProxyAgent } from "http-proxy-agent";
import { HttpsProxyAgent } from "https-proxy-agent";
import { getProxyForUrl } from "proxy-from-env";
import { isLoopback } from "./is-loopback.js";

/** What Node asks of an agent, which its types leave out. */
interface Dispatcher extends http.Agent {
  addRequest(request: http.ClientRequest, options: http.RequestOptions & { secureEndpoint?: boolean }): void;
}

export interface ProxyAwareAgent extends http.Agent {
  /** For messages: the host of the proxy that the last request took, without its password. */
  lastProxy?: string;
}

/** A keep-alive agent that chooses for each request, since the AWS SDK reaches several hosts through one. */
export function createAgent(protocol: string, settings: http.AgentOptions = { keepAlive: true }): ProxyAwareAgent {
  const secureEndpoint = protocol === "https:";
  const agent = new (secureEndpoint ? https : http).Agent(settings) as Dispatcher & ProxyAwareAgent;
  const [sendDirectly, destroy] = [agent.addRequest.bind(agent), agent.destroy.bind(agent)];
  // One protocol has only one proxy.
  let proxied: http.Agent | undefined;

  agent.addRequest = (request, options) => {
    const host = isIPv6(options.host ?? "") ? `[${options.host}]` : options.host;
    const url = new URL(`${protocol}//${host}:${options.port}`);
    const proxy = proxyFor(url);
    agent.lastProxy = proxy?.host;
    if (proxy === undefined) return sendDirectly(request, options);
    proxied ??= secureEndpoint ? new HttpsProxyAgent(proxy, settings) : new HttpProxyAgent(proxy, settings);
    (proxied as Dispatcher).addRequest(request, { ...options, ...tunnelIdentity(url), secureEndpoint });
  };
  agent.destroy = () => {
    proxied?.destroy();
    destroy();
  };
  return agent;
}

export function proxyFor(url: URL): URL | undefined {
  const named = getProxyForUrl(url.href);
  if (named === "") return undefined;
  const proxy = /^https?:\/\//i.test(named) && URL.canParse(named) ? new URL(named) : undefined;
  // A proxy on another machine cannot reach this one's loopback, and must not see a token that is meant for it.
  if (isLoopback(url) && !(proxy && isLoopback(proxy))) return undefined;
  if (proxy) return proxy;
  const fault = "the proxy in HTTPS_PROXY, HTTP_PROXY or ALL_PROXY is not an http:// or https:// address";
  throw new Error(`${fault}: correct it, or list ${url.hostname} in NO_PROXY`);
}

/** https-proxy-agent would check an IP address's certificate for another name. */
function tunnelIdentity(url: URL): Pick<ConnectionOptions, "checkServerIdentity"> {
  const host = url.hostname.replace(/^\[|\]$/g, "");
  if (url.protocol !== "https:" || !isIP(host)) return {};
  return { checkServerIdentity: (_, certificate) => checkServerIdentity(host, certificate) };
}
