import { resolve } from "node:path";
import { sha256 } from "../../protocol/digest.js";
import { DEFAULT_CACHE, NAME_PATTERN, NAME_RULE, PULLS_RULE, parsePulls, TRUSTED_SCOPE } from "../../protocol/names.js";
import { DURATION_RULE, parseDuration, parseSize, SIZE_RULE } from "../../protocol/quantities.js";
import { isCleartext } from "../../protocol/support/is-loopback.js";
import { splitOffDir } from "../lake/arguments.js";
import { NATIVE_RULE, type NativeSetting, parseNativeSetting } from "../lake/config/project-file.js";
import { usageError } from "../support/errors.js";
import { defaultHome, savedLogin } from "./logins.js";
import { readProjectSettings } from "./project-settings.js";
import { createSigner, parsePublicKey } from "./signing.js";

/** Each of these wins over its environment variable, which wins over `lake-cache.toml`. */
export interface SettingsOptions {
  /** A folder in the project. Default: the current one. */
  cwd?: string;
  /** The package's folder, from `cwd`, where that is another. */
  dir?: string;
  /** Default: `process.env`. */
  env?: Record<string, string | undefined>;
  url?: string;
  /** The cache's name. */
  name?: string;
  /** Of several, the first is written and all are read. */
  scope?: string | string[];
  /** The numbers of pull requests whose scopes are read too. */
  pr?: number[];
  token?: string;
  /** The local store's folder. */
  home?: string;
  signingKey?: string;
  trustedKeys?: string[];
  /** Whether `get` runs Mathlib's own client. Default: unless trusted keys are set. */
  mathlib?: boolean;
  /** The arguments of the `lake build` that follows, for their `-K` options and their targets. */
  lakeArgs?: string[];
  /** Says what is about to take a while. */
  onNote?(message: string): void;
  onWarning?(message: string): void;
  /** Which outputs other than modules are cached. */
  native?: NativeSetting;
  /** False starts neither Lake nor Lean nor a compiler, since the checkout decides what those run. */
  runsProjectCode?: boolean;
  /** The cache to read where nothing names one, as on a commit from before `lake-cache.toml`. */
  fallback?: { url: string; name?: string };
}

export interface Server {
  url: string;
  cache: string;
  scope: string | undefined;
  /** The other untrusted scopes that are read. */
  reads: string[];
  /** Pull requests whose scopes are to be added to those. */
  pulls: number[];
  /** One of `reads`, whose builds the user has asked to republish as trusted. */
  promotes?: string;
  token: string | undefined;
  /** False when only a checked-out file named the URL. Such a server gets no credential but its own login. */
  namedByUser: boolean;
  /** True for plain HTTP to another machine, unless the user allows that. Such a server gets no credential at all. */
  isInsecure: boolean;
  /** Whether a credential is at hand, and held back for either reason. */
  tokenWithheld: boolean;
  /** How long a transfer may stall. */
  timeoutMs: number;
  /** How long `get --wait` waits for a job. */
  waitMs: number;
  /** How long a server that says when to come back may keep one request waiting in all. */
  patienceMs: number;
  /** Told why, the first time that the server keeps a request waiting. */
  onWait(reason: string): void;
}

const LINK_SETTINGS = ["auto", "clone", "hardlink", "copy"] as const;
export type LinkSetting = (typeof LINK_SETTINGS)[number];

export interface Settings {
  cwd: string;
  env: NodeJS.ProcessEnv;
  /** Without `-d`, which `cwd` has taken in. */
  lakeArgs: string[] | undefined;
  runsProjectCode: boolean;
  mathlib: boolean | undefined;
  server: Server | undefined;
  home: string;
  maxStoreBytes: number;
  native: NativeSetting;
  /** How build folders share files with the local store. */
  link: LinkSetting;
  signingKey: string | undefined;
  /** Bare base64url, as in signatures. Empty: any entry is taken. */
  trustedKeys: string[];
  /** No setting names any key, so these are only the signing key's own. */
  areKeysImplied: boolean;
}

export function resolveSettings(options: SettingsOptions): Settings {
  const env = options.env ?? process.env;
  const { dir = ".", rest: lakeArgs } = options.lakeArgs ? splitOffDir(options.lakeArgs) : { rest: undefined };
  const cwd = resolve(options.cwd ?? ".", options.dir ?? ".", dir);
  const file = readProjectSettings(cwd);
  // CI systems set a secret that is not available to the empty string.
  const variable = (name: string) => env[`LAKE_CACHE_${name}`]?.trim() || undefined;

  function quantity<Value>(name: string, parse: (text: string) => Value | undefined, rule: string, fallback: string) {
    const text = variable(name) ?? fallback;
    const value = parse(text);
    if (value === undefined) throw usageError("bad-setting", `LAKE_CACHE_${name} is "${text}".`, `Give ${rule}.`);
    return value;
  }

  function server(): Server | undefined {
    const usersUrl = options.url ?? variable("URL");
    const urlText = usersUrl ?? file.url ?? options.fallback?.url;
    if (urlText === undefined) return undefined;
    const namedByUser = usersUrl !== undefined;
    const url = parseServerUrl(urlText, namedByUser ? "The URL (--url or LAKE_CACHE_URL)" : "`url` in lake-cache.toml");
    const givenToken = options.token?.trim() || variable("TOKEN");
    const login = savedLogin(url, env);
    const token = (namedByUser ? givenToken : undefined) ?? login?.token;
    const allowsHttp = quantity("ALLOW_HTTP", parseSwitch, "on or off", login?.allowHttp ? "on" : "off");
    const isInsecure = isCleartext(new URL(url)) && !allowsHttp;
    const hasCredential = Boolean(token ?? givenToken ?? env.ACTIONS_ID_TOKEN_REQUEST_URL);
    const named = [options.scope ?? variable("SCOPE")?.split(/[\s,]+/) ?? file.scope ?? []].flat();
    const [scope, ...reads] = new Set(named.map((it) => checkName(it, "scope")));
    let hasWaited = false;
    return {
      url,
      cache: checkName(
        options.name ??
          variable("NAME") ??
          file.name ??
          (file.url ? undefined : options.fallback?.name) ??
          DEFAULT_CACHE,
        "cache",
      ),
      scope,
      reads: reads.filter((it) => it !== TRUSTED_SCOPE),
      pulls: options.pr ?? quantity("PR", parsePulls, PULLS_RULE, ""),
      token: token === undefined ? undefined : checkToken(token),
      namedByUser,
      isInsecure,
      tokenWithheld: isInsecure ? hasCredential : givenToken !== undefined && token === undefined,
      timeoutMs: quantity("TIMEOUT", parseTimeout, DURATION_RULE, "30s"),
      waitMs: quantity("WAIT", parseTimeout, DURATION_RULE, "10m"),
      patienceMs: 120_000,
      onWait(reason) {
        if (!hasWaited) options.onNote?.(`${reason} Waiting for it.`);
        hasWaited = true;
      },
    };
  }

  function mathlib(): boolean | undefined {
    const text = variable("MATHLIB")?.toLowerCase() ?? "auto";
    if (parseSwitch(text) !== undefined) return parseSwitch(text);
    if (text !== "auto") throw usageError("bad-setting", `LAKE_CACHE_MATHLIB is "${text}".`, "Give on, off or auto.");
    // A checked-out file cannot waive the keys that the user has set.
    return file.mathlib && (usersKeys ?? signingKey) !== undefined ? undefined : file.mathlib;
  }

  const usersKeys = options.trustedKeys ?? variable("TRUSTED_KEYS")?.split(/[\s,]+/);
  const trustedKeys = usersKeys ?? file.trustedKeys ?? [];
  const signingKey = options.signingKey ?? variable("SIGNING_KEY");
  // Whoever signs must not build on, and then vouch for, what anybody could have uploaded.
  const ownKeys = () => (signingKey === undefined ? [] : [createSigner(signingKey).publicKey]);
  return {
    cwd,
    env,
    lakeArgs,
    runsProjectCode: options.runsProjectCode ?? true,
    mathlib: options.mathlib ?? mathlib(),
    server: server(),
    home: resolve(options.cwd ?? ".", options.home ?? variable("HOME") ?? defaultHome(env)),
    maxStoreBytes: quantity("MAX_SIZE", parseSize, SIZE_RULE, "5GB"),
    native: options.native ?? quantity("NATIVE", parseNativeSetting, NATIVE_RULE, file.native ?? "needed"),
    link: quantity("LINK", parseLink, "auto, clone, hardlink or copy", "auto"),
    signingKey,
    trustedKeys: trustedKeys.length > 0 ? trustedKeys.map(parsePublicKey) : ownKeys(),
    areKeysImplied: trustedKeys.length === 0,
  };
}

/** Node's timers fire at once if they are set beyond 24.8 days. */
const MAX_TIMEOUT_MS = 24 * 86_400_000;

function parseTimeout(text: string): number | undefined {
  const seconds = parseDuration(text);
  return seconds ? Math.min(1000 * seconds, MAX_TIMEOUT_MS) : undefined;
}

const parseSwitch = (text: string) =>
  /^(on|true|1|off|false|0)$/i.test(text) ? /^(on|true|1)$/i.test(text) : undefined;

const parseLink = (text: string) => LINK_SETTINGS.find((name) => name === text.toLowerCase());

/** Names a cache in the local store, where what one server said must never answer for another. */
export function cacheId({ url, cache }: Server): string {
  return sha256(JSON.stringify([url, cache])).slice(0, 32);
}

export function requireServer({ server }: Settings): Server {
  if (server !== undefined) return server;
  throw usageError("no-server", "No cache server is set.", "Run `lake-cache init URL`, or set LAKE_CACHE_URL.");
}

function checkName(name: string, what: string): string {
  if (NAME_PATTERN.test(name)) return name;
  throw usageError("bad-name", `"${name}" cannot name a ${what}.`, `Use ${NAME_RULE}.`);
}

export function checkToken(token: string): string {
  if (/^[\x21-\x7e]+$/.test(token)) return token;
  throw usageError("bad-token", "The token holds a space or an unusual character.", "Copy it again, whole and alone.");
}

/** One spelling for each server, without a closing slash. `source` names the setting in errors. */
export function parseServerUrl(text: string, source: string): string {
  const url = URL.canParse(text.trim()) ? new URL(text.trim()) : undefined;
  if (url?.username || url?.password) {
    throw usageError(
      "bad-url",
      `${source} holds a user name or password, which would end up in logs.`,
      "Give the bare URL, and the token through `lake-cache login` or LAKE_CACHE_TOKEN.",
    );
  }
  if (url === undefined || !["http:", "https:"].includes(url.protocol) || url.search || url.hash) {
    throw usageError(
      "bad-url",
      `${source} is not a server's address.`,
      "Write it like https://cache.example.org or http://127.0.0.1:8377, with no ? or # part.",
    );
  }
  return url.origin + url.pathname.replace(/\/+$/, "");
}
