import type { Command } from "commander";
import type { PurgeRequest } from "../../../protocol/admin-api.js";
import { parseDuration } from "../../../protocol/quantities.js";
import { usageError } from "../../support/errors.js";
import { connect, list, name, refuse, type ServerFlags, withExamples, withJson, withServer } from "../flags.js";
import { count, print, printJson } from "../terminal.js";

type PurgeFlags = ServerFlags & Omit<PurgeRequest, "keys"> & { key?: string[] };

export function addPurge(program: Command): void {
  const command = program
    .command("purge")
    .description("remove the entries that meet every condition given")
    .option("--key <key>", "under this key; repeatable", list)
    .option("--module <name>", "of this module")
    .option("--uploader <id>", "from this token id or OIDC subject")
    .option("--scope <scope>", "in this scope", name)
    .option("--since <time>", "uploaded since a time (2026-12-01T09:00Z) or an age (2h)", moment)
    .option("--until <time>", "uploaded before a time or an age", moment)
    .option("--dry-run", "only count them");
  withExamples(withServer(withJson(command)), [
    ["purge --module Foo.Basic", "every build of one module"],
    ["purge --uploader ID --since 2d", "after a token leaked"],
  ]).action(async (flags: PurgeFlags) => {
    const { key: keys, module, uploader, scope, since, until, dryRun } = flags;
    const conditions = { keys, module, uploader, scope, since, until };
    if (Object.values(conditions).every((condition) => condition === undefined)) {
      throw usageError(
        "usage",
        "Nothing says what to purge.",
        "Give --key, --module, --uploader, --scope, --since or --until.",
      );
    }
    const { connection, api } = await connect(flags);
    const json: PurgeRequest = { ...conditions, dryRun };
    const { value } = await connection.json({ method: "POST", path: "purge", json }, api.PurgeReply);
    print(
      `${dryRun ? "Would purge" : "Purged"} ${count(value.entries, "entry", "entries")} from ${connection.server.cache}.`,
    );
    if (flags.json) printJson(value);
  });
}

function moment(text: string): number {
  // A bare number could be a year, an age or a Unix time.
  const age = /\d$/.test(text) ? undefined : parseDuration(text);
  if (age !== undefined) return Math.max(0, Math.round(Date.now() - age * 1000));
  const time = /^\d{4}-\d\d-\d\d/.test(text) ? Date.parse(text) : Number.NaN;
  return time >= 0 ? time : refuse("a date such as 2026-12-01, a time such as 2026-12-01T09:00Z, or an age such as 2h");
}
