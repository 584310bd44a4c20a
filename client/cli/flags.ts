import { type Command, InvalidArgumentError } from "commander";
import { NAME_PATTERN, NAME_RULE, PULLS_RULE, parsePulls } from "../../protocol/names.js";
import { DURATION_RULE, parseDuration, parseSize, SIZE_RULE } from "../../protocol/quantities.js";
import type { Connection } from "../remote/connection.js";
import type { RunOptions } from "../settings/run-options.js";
import { interruption } from "./interruption.js";
import { printNote, printWarning, showProgress } from "./terminal.js";

export interface ServerFlags {
  url?: string;
  name?: string;
  token?: string;
  json?: boolean;
}

export interface ProjectFlags extends ServerFlags {
  package?: string[];
  lakeOption?: string[];
  dir?: string;
  quiet?: boolean;
  scope?: string[];
  pr?: number[];
  home?: string;
  signingKey?: string;
  trustedKeys?: string[];
}

export function withJson(command: Command): Command {
  return command.option("--json", "print the result as one JSON object");
}

export function withServer(command: Command): Command {
  return command
    .optionsGroup("Settings (a flag wins over its variable, and that over lake-cache.toml):")
    .option("--url <url>", "the server (LAKE_CACHE_URL)")
    .option("--name <cache>", 'the cache on it (LAKE_CACHE_NAME; default "default")')
    .option("--token <token>", "better given through `login` or LAKE_CACHE_TOKEN");
}

/** The settings of the commands that move modules. */
export function withTransfer(command: Command): Command {
  return withKeys(withHome(withServer(withLakeOptions(command))))
    .option("--scope <scope>", "work in an untrusted scope; repeat it to read others too (LAKE_CACHE_SCOPE)", list)
    .option("--pr <number>", "read this pull request's builds too; repeatable (LAKE_CACHE_PR)", pulls);
}

export function withKeys(command: Command): Command {
  return command
    .option("--trusted-keys <keys>", "take only entries signed by these (LAKE_CACHE_TRUSTED_KEYS)", list)
    .option("--signing-key <key>", "better given through LAKE_CACHE_SIGNING_KEY");
}

export function withLakeOptions(command: Command): Command {
  const add = (pair: string, earlier: string[] = []) => [...earlier, `-K${pair}`];
  return command
    .option("-d, --dir <folder>", "work on the package in this folder")
    .option("-K, --lake-option <key=value>", "an option that you give to `lake build`; repeatable", add);
}

export function withHome(command: Command): Command {
  return command.option("--home <folder>", "the local store (LAKE_CACHE_HOME)");
}

export function withTargets(command: Command): Command {
  return withPackages(command.argument("[targets...]", "modules, files or folders, with their imports (default: all)"));
}

export function withPackages(command: Command): Command {
  return command.option("--package <name>", "this package's modules, with their imports; repeatable", list);
}

export function withExamples(command: Command, examples: [line: string, meaning: string][]): Command {
  const width = Math.max(...examples.map(([line]) => line.length));
  const lines = examples.map(([line, meaning]) => `  lake-cache ${line.padEnd(width)}  ${meaning}`);
  return command.addHelpText("after", `\nExamples:\n${lines.join("\n")}`);
}

/** Flags as the library takes them, with progress, warnings and Ctrl-C wired to the terminal. */
export function runOptions<Flags extends ProjectFlags>(flags: Flags, targets: string[] = []): Flags & RunOptions {
  return {
    ...flags,
    targets,
    packages: flags.package,
    lakeArgs: flags.lakeOption,
    signal: interruption(),
    ...(!flags.quiet && { onProgress: showProgress(), onNote: printNote }),
    onWarning: printWarning,
  };
}

/** For a flag that is repeated, or holds a list with commas. */
export function list(text: string, earlier: string[] = []): string[] {
  return [...earlier, ...text.split(",").map((item) => item.trim())];
}

/** A cache, scope or pin. */
export function name(text: string): string {
  return NAME_PATTERN.test(text) ? text : refuse(NAME_RULE);
}

export function names(text: string, earlier: string[] = []): string[] {
  return list(text, earlier).map(name);
}

function pulls(text: string, earlier: number[] = []): number[] {
  const numbers = parsePulls(text);
  return numbers?.length ? [...earlier, ...numbers] : refuse(PULLS_RULE);
}

export function size(text: string): number {
  return parseSize(text) ?? refuse(SIZE_RULE);
}

/** Whole seconds. */
export function duration(text: string): number {
  return Math.ceil(parseDuration(text) ?? refuse(DURATION_RULE));
}

export function refuse(rule: string): never {
  throw new InvalidArgumentError(`Give ${rule}.`);
}

/** For the commands that manage a server. It loads the network code and the wire types only when one runs. */
export async function connect(flags: ServerFlags): Promise<{
  connection: Connection;
  api: typeof import("../../protocol/admin-api.js");
}> {
  const { requireServer, resolveSettings } = await import("../settings/settings.js");
  const { createConnection } = await import("../remote/connection.js");
  const { url, name, token } = await withOnlyLogin(flags);
  const settings = resolveSettings({ url, name, token, onNote: printNote, onWarning: printWarning });
  const connection = createConnection(requireServer(settings), settings.env);
  return { connection, api: await import("../../protocol/admin-api.js") };
}

/** An admin is seldom in a project's folder. So where nothing names a server, the one that has a login is meant. */
export async function withOnlyLogin<Flags extends ServerFlags>(flags: Flags): Promise<Flags> {
  const { resolveSettings } = await import("../settings/settings.js");
  const { onlyLogin } = await import("../settings/logins.js");
  const { url, name, token } = flags;
  const { server, env } = resolveSettings({ url, name, token });
  // A token that was given may be another server's, and is not sent on a guess.
  if (server !== undefined || token || env.LAKE_CACHE_TOKEN) return flags;
  const only = onlyLogin(env);
  if (only === undefined) return flags;
  printNote(["dim", `Using ${only}, the one server that you are logged in to.`]);
  return { ...flags, url: only };
}
