import type { Command } from "commander";
import type { CacheInfo, CacheSettingsRequest } from "../../../protocol/admin-api.js";
import { DEFAULT_CACHE } from "../../../protocol/names.js";
import { formatDuration, formatSize } from "../../../protocol/quantities.js";
import { usageError } from "../../support/errors.js";
import { connect, duration, name, type ServerFlags, size, withExamples, withJson, withServer } from "../flags.js";
import { count, grouped, print, printJson, printTable, printWarning } from "../terminal.js";
import { addUsage } from "./usage.js";

/** Commander turns a parser's null into "", so the word travels as it is. */
type Bound = number | "default";

interface SetFlags extends ServerFlags {
  public?: boolean;
  private?: boolean;
  maxSize?: Bound;
  maxIdle?: Bound;
  untrustedMaxSize?: Bound;
  untrustedMaxIdle?: Bound;
}

/** How long the server waits for a deleted cache to be emptied before it answers. */
const REMOVAL_WAIT_MS = 10_000;

const orDefault = (parse: (text: string) => number) => (text: string) => (text === "default" ? text : parse(text));

export function addCache(program: Command): void {
  const cache = program.command("cache").description("create, change, list and delete a server's caches");

  const set = cache
    .command("set")
    .alias("create")
    .description('create a cache or change its settings; a limit of 0 is none, and "default" is the server\'s')
    .argument("<cache>", "its name", name)
    .addOption(program.createOption("--public", "let anyone read it").conflicts("private"))
    .option("--private", "let only tokens read it, as a new cache does")
    .option("--max-size <size>", "evict the least recently used above this", orDefault(size))
    .option("--max-idle <age>", "evict what was not used for this long", orDefault(duration))
    .option("--untrusted-max-size <size>", "the same for all untrusted scopes together", orDefault(size))
    .option("--untrusted-max-idle <age>", "the same for untrusted scopes", orDefault(duration));
  withExamples(withServer(withJson(set)), [
    ["cache create flt --max-size 50GB", "a private cache"],
    ["cache set default --public", "for an open-source project"],
  ]).action(setCache);

  withServer(withJson(cache.command("list").description("show the caches that you may read"))).action(
    async (flags: ServerFlags) => {
      const { connection, api } = await connect(flags);
      const { value } = await connection.json({ method: "GET", path: "/v1/caches" }, api.CachesReply);
      if (flags.json) printJson(value);
      else printCaches(value.caches);
    },
  );

  addUsage(cache);

  const remove = cache
    .command("delete")
    .description("delete a cache, with its builds, pins, settings and tokens")
    .argument("<cache>", "its name", name)
    .option("--yes", "do it; without this, only say what would be lost");
  withServer(withJson(remove)).action(deleteCache);
}

async function deleteCache(cache: string, flags: ServerFlags & { yes?: boolean }): Promise<void> {
  if (cache === DEFAULT_CACHE) {
    throw usageError("usage", `The cache ${cache} always exists.`, "To empty it, run `lake-cache purge --until 0s`.");
  }
  const { connection, api } = await connect(flags);
  const contents = ({ entries, storedBytes }: Pick<CacheInfo, "entries" | "storedBytes">) =>
    `${count(entries, "entry", "entries")} (${formatSize(storedBytes)})`;
  if (!flags.yes) {
    const { caches } = (await connection.json({ method: "GET", path: "/v1/caches" }, api.CachesReply)).value;
    const found = caches.find(({ name }) => name === cache);
    if (found === undefined) {
      throw usageError(
        "cache-not-found",
        `You can read no cache named ${cache}.`,
        "`lake-cache cache list` shows the names.",
      );
    }
    throw usageError(
      "usage",
      `Deleting ${cache} loses its ${contents(found)}, pins, settings and tokens.`,
      "Add --yes to do it.",
    );
  }
  const timeoutMs = connection.server.timeoutMs + REMOVAL_WAIT_MS;
  const { value } = await connection.json(
    { method: "DELETE", path: `/v1/caches/${cache}`, timeoutMs },
    api.DeleteCacheReply,
  );
  print(
    `Deleted ${cache} and its ${contents(value)}.${value.finished ? "" : " The server is still freeing the space."}`,
  );
  const { revoked, narrowed } = value.tokens;
  if (revoked > 0) print(`Revoked ${count(revoked, "token")} for that cache alone.`);
  if (narrowed > 0) print(`Took its name from ${count(narrowed, "token")} for several caches.`);
  for (const rule of value.oidcRules) {
    printWarning(`The server's OIDC ${rule} would open a new cache named ${cache}. Remove it from --oidc-config.`);
  }
  if (flags.json) printJson({ deleted: cache, ...value });
}

async function setCache(cache: string, flags: SetFlags): Promise<void> {
  const { connection, api } = await connect(flags);
  const bound = (value: Bound | undefined) => (value === "default" ? null : value);
  const json: CacheSettingsRequest = {
    public: flags.private ? false : flags.public,
    maxBytes: bound(flags.maxSize),
    maxIdle: bound(flags.maxIdle),
    untrustedMaxBytes: bound(flags.untrustedMaxSize),
    untrustedMaxIdle: bound(flags.untrustedMaxIdle),
  };
  const timeoutMs = connection.server.timeoutMs + REMOVAL_WAIT_MS;
  const call = { method: "PUT", path: `/v1/caches/${cache}`, json, timeoutMs } as const;
  const { value } = await connection.json(call, api.CacheInfo);
  if (flags.json) printJson(value);
  else printCaches([value]);
}

function printCaches(caches: CacheInfo[]): void {
  const rows = caches.map((cache) => [
    cache.name,
    cache.public ? "anyone" : "tokens",
    ...(cache.unavailable ? ["unavailable", ""] : [grouped(cache.entries), formatSize(cache.storedBytes)]),
    `${limitOf(cache, "maxBytes", formatSize)}, ${limitOf(cache, "maxIdle", formatDuration)}`,
    `${limitOf(cache, "untrustedMaxBytes", formatSize)}, ${limitOf(cache, "untrustedMaxIdle", formatDuration)}`,
  ]);
  printTable(["NAME", "READERS", "ENTRIES", "STORED", "MAX SIZE, IDLE", "UNTRUSTED"], rows);
  if (rows.flat().some((cell) => cell.includes("*"))) print(["dim", "* the server's default"]);
}

function limitOf(cache: CacheInfo, which: keyof CacheInfo["limits"], format: (value: number) => string) {
  const value = cache.limits[which];
  return (value === 0 ? "none" : format(value)) + (cache[which] === null ? "*" : "");
}
