import type { Command } from "commander";
import type { PurgeRequest } from "../../../protocol/admin-api.js";
import { parseDuration } from "../../../protocol/quantities.js";
import { usageError } from "../../support/errors.js";
import { connect, list, name, refuse, type ServerFlags, withExamples, withJson, withServer } from "../flags.js";
import { count, print, printJson, printWarning, showProgress } from "../terminal.js";

type PurgeFlags = ServerFlags & Omit<PurgeRequest, "keys"> & { key?: string[] };

export function addPurge(program: Command): void {
  const command = program
    .command("purge")
    .description("remove and revoke the entries that meet every condition given")
    .option("--key <key>", "under this key; repeatable", list)
    .option("--module <glob>", "of this module; Foo.* is Foo and all below it, and * is any text")
    .option("--package <name>", "of this package")
    .option("--toolchain <name>", "built by this toolchain, as `cache usage` names it")
    .option("--uploader <id>", "from this token id or OIDC subject")
    .option("--scope <scope>", "in this scope", name)
    .option("--since <time>", "uploaded since a time (2026-12-01T09:00Z) or an age (2h)", moment)
    .option("--until <time>", "uploaded before a time or an age", moment)
    .option("--no-revoke", "only free the space: machines keep these builds, and may upload them again")
    .option("--dry-run", "only count them");
  withExamples(withServer(withJson(command)), [
    ["purge --module Foo.Basic", "every build of one module"],
    ["purge --module 'Foo.*'", "and of all below it"],
    ["purge --uploader ID --since 2d", "after a token leaked"],
    ["purge --until 30d --no-revoke", "to make room"],
  ]).action(async (flags: PurgeFlags) => {
    const { key: keys, module, package: packageName, toolchain, uploader, scope, since, until, dryRun, revoke } = flags;
    const conditions = { keys, module, package: packageName, toolchain, uploader, scope, since, until };
    if (Object.values(conditions).every((condition) => condition === undefined)) {
      throw usageError(
        "usage",
        "Nothing says what to purge.",
        "Give --key, --module, --package, --toolchain, --uploader, --scope, --since or --until.",
      );
    }
    const { connection } = await connect(flags);
    const { followPurge } = await import("../../remote/purge.js");
    const show = showProgress();
    const value = await followPurge(connection, { ...conditions, dryRun, revoke }, ({ phase, done, total }) =>
      show({ phase, done, total, bytes: 0 }),
    );
    if (value.entries === 0)
      await (await import("../../remote/scopes.js")).warnOfEmptyScope(connection, scope, printWarning);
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
