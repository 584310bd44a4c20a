import type { BlockList } from "node:net";
import { Option } from "commander";
import { SettingsError } from "../errors.js";
import { refuse } from "../quantity-options.js";
import { parseNetworks } from "./proxies.js";

export interface AccessOptions {
  adminToken?: string;
  metricsToken?: string;
  publicMetrics?: boolean;
  oidcConfig?: string;
  /** With no slash at the end. */
  publicUrl?: string;
  trustedProxies?: BlockList;
  rateLimit: number;
  tlsCert?: string;
  tlsKey?: string;
}

/** Seventy machines behind one address can each fetch all of Mathlib, file by file, in the same minute. */
const DEFAULT_RATE_LIMIT = 600_000;

export const accessOptions = (): Option[] => [
  secretOption("--admin-token", "a token that may do everything; without one, the first start makes one"),
  secretOption("--metrics-token", "require this token for /metrics, which then names private caches too"),
  new Option("--public-metrics", "name private caches in /metrics to anybody, instead of summing them"),
  new Option("--oidc-config <file>", "TOML rules that let CI jobs in by their OIDC tokens"),
  new Option("--public-url <url>", "the URL that clients use, behind a proxy").argParser(parsePublicUrl),
  new Option("--trusted-proxies <list>", "addresses or ranges whose X-Forwarded headers are believed").argParser(
    (text) => parseNetworks(text) ?? refuse("Give addresses or ranges, such as 127.0.0.1,10.0.0.0/8."),
  ),
  new Option("--rate-limit <number>", "requests a minute from one address; 0 for no limit")
    .argParser((text) => (/^\d{1,15}$/.test(text) ? Number(text) : refuse("Give a whole number.")))
    .default(DEFAULT_RATE_LIMIT),
  new Option("--tls-cert <file>", "serve HTTPS with this PEM certificate chain, read again when it changes"),
  new Option("--tls-key <file>", "the certificate's private key"),
];

function secretOption(flag: string, description: string): Option {
  return new Option(`${flag} <token>`, description).argParser((text) => {
    // A secret that came from a file often ends in a line break.
    const token = text.trim();
    if (/^[ -~]+$/.test(token)) return token;
    // Commander's own error would print the value.
    throw new SettingsError(
      `${flag} is blank, or has characters that an HTTP header cannot carry`,
      "Use ASCII, such as the output of `openssl rand -hex 32`.",
    );
  });
}

function parsePublicUrl(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url === undefined || !/^https?:$/.test(url.protocol) || url.href !== url.origin + url.pathname) {
    refuse("Give a URL such as https://cache.example.org, with no user, query or fragment.");
  }
  return url.href.replace(/\/+$/, "");
}
