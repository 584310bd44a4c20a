import { Option } from "commander";
import { type AccessOptions, accessOptions } from "./access/access-options.js";
import type { LimitOptions } from "./core.js";
import { SettingsError } from "./errors.js";
import type { ListenOptions } from "./http/listen.js";
import { durationOption, portOption, sizeOption } from "./quantity-options.js";

/** What `serve` is told, apart from where its stores are. Commander names each field after its flag. */
export interface ServerOptions extends ListenOptions, LimitOptions, AccessOptions {
  gcInterval: number;
  mathlibUpstream?: URL;
  clientsDir?: string;
  /** In seconds. */
  leaseTime?: number;
}

export const serverOptions = (): Option[] => [
  new Option("--host <address>", "address to listen on; 0.0.0.0 for all").default("127.0.0.1"),
  portOption("--port <number>", "port to listen on; 0 for any free one").default(8377),
  durationOption("--drain-timeout <duration>", "how long requests may go on after SIGTERM").default(25, "25s"),
  durationOption("--gc-interval <duration>", "time between checks for what to evict; 0 for none").default(3600, "1h"),
  upstreamOption(),
  new Option("--clients-dir <folder>", "also offer the clients here, as a release names them, to /install.sh"),
  durationOption("--lease-time <duration>", "for tests: how soon a lease lapses").hideHelp(),
  ...limitOptions(),
  ...accessOptions(),
];

/** They have no defaults here, so that `gc` can tell a flag from the limit that the server last ran with. */
export const limitOptions = (): Option[] => [
  sizeOption("--max-size <size>", "cap on each cache's trusted scope; 0 for none (default: 10GiB)"),
  durationOption("--max-idle <duration>", "evict what goes unused for this long; 0 for never (default: 90d)"),
  sizeOption("--untrusted-max-size <size>", "quota that each cache's other scopes share (default: 2GiB)"),
  durationOption("--untrusted-max-idle <duration>", "the idle age in those scopes (default: 7d)"),
];

function upstreamOption(): Option {
  const description = "mirror Mathlib's cache from here, such as https://cache.mathlib.org (default: no mirror)";
  return new Option("--mathlib-upstream <url>", description).argParser(parseUpstream);
}

/** Commander's own refusal would repeat the value, which may hold a password. */
function parseUpstream(text: string): URL {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url && /^https?:$/.test(url.protocol) && !/[?#]/.test(url.href)) return url;
  throw new SettingsError(
    "--mathlib-upstream is not an http or https URL without a query",
    "For Mathlib's public cache, give https://cache.mathlib.org.",
  );
}
