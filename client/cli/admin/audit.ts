import type { Command } from "commander";
import { formatSize } from "../../../protocol/quantities.js";
import type { AuditResult, Flagged } from "../../commands/audit.js";
import { runOptions, type ServerFlags, withExamples, withJson, withOnlyLogin, withServer } from "../flags.js";
import { count, day, grouped, print, printJson, printTable, printWarning } from "../terminal.js";

const SHOWN_ENTRIES = 50;

export function addAudit(program: Command): void {
  const command = program
    .command("audit")
    .description("download every archive, and find the entries that do not describe theirs")
    .option("--remove", "remove those entries, pinned or not");
  withExamples(withServer(withJson(command)), [
    ["audit", "only report; the status is 1 unless every entry is right"],
    ["audit --remove", "after a token leaked, and `purge --uploader`"],
  ]).action(async (flags: ServerFlags & { remove?: boolean }) => {
    const { audit } = await import("../../commands/audit.js");
    const result = await audit(runOptions(await withOnlyLogin(flags)));
    printResult(result, flags.remove === true);
    if (flags.json) printJson(result);
    const unknown = result.unchecked.length + result.unreadable + result.missingPages;
    if (unknown > 0 || (result.wrong.length > 0 && !flags.remove)) process.exitCode = 1;
  });
}

function printResult(result: AuditResult, removes: boolean): void {
  const { wrong, unchecked, unreadable, missingPages } = result;
  const entries = (number: number) => count(number, "entry", "entries");
  printEntries([...wrong, ...unchecked]);
  print(
    `${entries(result.entries)} in ${result.cache}: `,
    [wrong.length > 0 ? "red" : "green", `${grouped(wrong.length)} wrong`],
    `, ${grouped(unchecked.length + unreadable)} unchecked; ${count(result.archives, "archive")} decoded, ${formatSize(result.bytes)}.`,
  );
  if (wrong.length > 0 && !removes) print("`lake-cache audit --remove` removes the wrong ones.");
  if (wrong.length > 0 && removes) {
    print(`Removed ${entries(result.removed)}. Clients drop those builds at their next \`get\`.`);
  }
  if (unchecked.some(({ code }) => code.startsWith("archive-"))) {
    printWarning(
      "Run the audit again. If archives are still gone or damaged, run `lake-cache-server verify --repair`.",
    );
  }
  if (unreadable > 0) printWarning(`This release cannot read ${entries(unreadable)}. Upgrade lake-cache.`);
  if (missingPages > 0) {
    printWarning(
      `The server's journal lacks ${count(missingPages, "page")}, whose entries were not listed. Run \`lake-cache-server verify\`.`,
    );
  }
}

function printEntries(flagged: Flagged[]): void {
  if (flagged.length === 0) return;
  printTable(
    ["MODULE", "SCOPE", "UPLOADER", "UPLOADED", "FINDING"],
    flagged.slice(0, SHOWN_ENTRIES).map((it) => [it.module, it.scope, it.uploader, day(it.uploadedAt), it.message]),
  );
  if (flagged.length > SHOWN_ENTRIES) print(`and ${grouped(flagged.length - SHOWN_ENTRIES)} more, which --json lists.`);
}
