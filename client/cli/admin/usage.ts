// The commands that show what a server has counted: `cache usage` and `scope list`.
import { setTimeout as sleep } from "node:timers/promises";
import { type Command, Option } from "commander";
import type { Share, Usage } from "../../../protocol/admin-api.js";
import { formatSize } from "../../../protocol/quantities.js";
import { connect, name, type ServerFlags, withExamples, withJson, withServer } from "../flags.js";
import { count, grouped, minute, print, printJson, printNote, printTable } from "../terminal.js";

const GROUPINGS = ["package", "toolchain", "scope", "uploader"] as const;
type Grouping = (typeof GROUPINGS)[number];

const SHOWN_SHARES = 10;
const POLL_MS = 1000;
const WITHOUT_PACKAGE = { lake: "(`lake cache`)", mathlib: "(`lake exe cache`)", unnamed: "(archives with no entry)" };

export function addUsage(cache: Command): void {
  const command = cache
    .command("usage")
    .description("show what takes a cache's space")
    .argument("[cache]", "its name (default: as --name)", name)
    .addOption(
      new Option("--by <grouping>", `show only this table, beyond its ${SHOWN_SHARES} largest rows`).choices(GROUPINGS),
    );
  withServer(withJson(command)).action(async (named: string | undefined, flags: ServerFlags & { by?: Grouping }) => {
    const { connection, api } = await connect({ ...flags, name: named ?? flags.name });
    const ask = async () => (await connection.json({ method: "GET", path: "usage" }, api.UsageReply)).value;
    let { usage, counting } = await ask();
    const countBefore = usage?.countedAt;
    if (counting) printNote("The server is counting.");
    while (usage === undefined || (counting && usage.countedAt === countBefore)) {
      await sleep(POLL_MS);
      ({ usage, counting } = await ask());
    }
    if (flags.json) return printJson(usage);
    const entries = count(usage.entries, "entry", "entries");
    print(`${connection.server.cache} held ${formatSize(usage.bytes)} and ${entries} at ${minute(usage.countedAt)}.`);
    if (usage.bytes === 0) return;
    for (const grouping of flags.by ? [flags.by] : GROUPINGS)
      printShares(usage, grouping, flags.by ? Infinity : SHOWN_SHARES);
  });
}

function printShares(usage: Usage, grouping: Grouping, most: number): void {
  const shares = usage[grouping].slice(0, most);
  if (grouping === "package" || grouping === "toolchain") {
    for (const [kind, name] of Object.entries(WITHOUT_PACKAGE)) {
      shares.push({ name, bytes: usage.withoutPackage[kind as keyof typeof WITHOUT_PACKAGE], entries: 0 });
    }
  }
  const rest = (amount: "bytes" | "entries") => shares.reduce((left, share) => left - share[amount], usage[amount]);
  shares.push({ name: "(all others)", bytes: rest("bytes"), entries: rest("entries") });
  const row = ({ name, label, bytes, entries }: Share) => [
    formatSize(bytes),
    `${Math.round((100 * bytes) / usage.bytes)}%`,
    grouped(entries),
    label === undefined ? name : `${name} (${label})`,
  ];
  print();
  printTable(["STORED", "SHARE", "ENTRIES", grouping.toUpperCase()], shares.filter(({ bytes }) => bytes > 0).map(row));
}

export function addScope(program: Command): void {
  const list = program
    .command("scope")
    .description("list the scopes of pull requests and branches")
    .command("list")
    .description("show the untrusted scopes that you may read, the most recently written first")
    .argument("[text]", "only those whose name or origin holds this");
  withExamples(withServer(withJson(list)), [
    ["scope list '#412'", "find a pull request's scope"],
    ["get --scope NAME", "restore its builds, which are code that its author chose"],
  ]).action(listScopes);
}

async function listScopes(text: string | undefined, flags: ServerFlags): Promise<void> {
  const { connection, api } = await connect(flags);
  const { value } = await connection.json({ method: "GET", path: "scopes" }, api.ScopesReply);
  const wanted = text?.toLowerCase() ?? "";
  const scopes = value.scopes.filter(({ name, label = "" }) => `${name} ${label}`.toLowerCase().includes(wanted));
  if (value.counting) printNote("The server is counting, so sizes may be old and scopes missing. Ask again shortly.");
  if (value.total > value.scopes.length)
    printNote(`Only the newest ${grouped(value.scopes.length)} of ${grouped(value.total)} scopes are listed.`);
  if (flags.json) return printJson({ ...value, scopes });
  if (scopes.length === 0)
    return print(`${connection.server.cache} has no ${text ? "such" : "untrusted"} scope that you may read.`);
  printTable(
    ["SCOPE", "LAST UPLOAD", "ENTRIES", "STORED", "ORIGIN"],
    scopes.map(({ name, lastUploadAt, entries, bytes, label, uploader }) => [
      name,
      minute(lastUploadAt),
      entries === undefined ? "?" : grouped(entries),
      bytes === undefined ? "?" : formatSize(bytes),
      label ?? uploader ?? "",
    ]),
  );
}
