import type { Command } from "commander";
import { formatSize } from "../../protocol/quantities.js";
import {
  duration,
  type ProjectFlags,
  runOptions,
  size,
  withExamples,
  withHome,
  withJson,
  withLakeOptions,
  withTargets,
  withTransfer,
} from "./flags.js";
import { count, print, printJson, printLines, printParagraphs, printWarning, type Style } from "./terminal.js";

const MARKS: Record<string, [Style, string]> = {
  ok: ["green", "ok  "],
  warning: ["yellow", "warn"],
  problem: ["red", "FAIL"],
};

export function addDoctor(program: Command): void {
  const command = program.command("doctor").description("check the project, toolchain, server, token and signatures");
  withTransfer(withJson(command)).action(async (flags: ProjectFlags) => {
    const { examine } = await import("../commands/doctor.js");
    const checks = [];
    for await (const check of examine({ ...flags, lakeArgs: flags.lakeOption })) {
      checks.push(check);
      printParagraphs([[MARKS[check.status] ?? "", ` ${check.topic.padEnd(10)} ${check.message}`]], 16);
      if (check.fix !== undefined) print(`${" ".repeat(16)}`, ["bold", "Fix: "], check.fix);
    }
    if (flags.json) printJson({ checks });
    if (checks.some((check) => check.status === "problem")) process.exitCode = 1;
  });
}

interface CleanFlags {
  all?: boolean;
  dryRun?: boolean;
  maxSize?: number;
  olderThan: number;
  home?: string;
  json?: boolean;
}

export function addClean(program: Command): void {
  const command = program
    .command("clean")
    .description("trim the local store; build folders are not touched")
    .option("--all", "empty it")
    .option("--dry-run", "say what would be removed, and remove nothing")
    .option(
      "--max-size <size>",
      "keep at most this much that no checkout shares (LAKE_CACHE_MAX_SIZE; default 5GB)",
      size,
    )
    .addOption(
      program
        .createOption("--older-than <age>", "remove what was not used for this long")
        .argParser(duration)
        .default(duration("30d"), "30d"),
    );
  withExamples(withHome(withJson(command)), [["clean --max-size 500MB", "keep the most recently used"]]).action(
    async (flags: CleanFlags) => {
      const { resolveSettings } = await import("../settings/settings.js");
      const { trimStore } = await import("../store/trim.js");
      const { home, maxStoreBytes } = resolveSettings(flags);
      const maxBytes = flags.all ? 0 : (flags.maxSize ?? maxStoreBytes);
      const result = trimStore(home, { maxBytes, maxIdleMs: flags.olderThan * 1000, dryRun: flags.dryRun });
      const removed = `${count(result.removedFiles, "file")} (${formatSize(result.removedBytes)})`;
      const [remove, hold] = flags.dryRun ? ["Would remove", "would hold"] : ["Removed", "holds"];
      const shared = result.sharedBytes > 0 ? `, and ${formatSize(result.sharedBytes)} that checkouts share` : "";
      print(`${remove} ${removed}; ${home} ${hold} ${formatSize(result.keptBytes)}${shared}.`);
      if (result.stuckIn !== undefined) {
        const others = result.stuckIn.length > 1 ? ` and ${count(result.stuckIn.length - 1, "other folder")}` : "";
        printWarning(
          `You may not remove the files in ${result.stuckIn[0]}${others}, as after a run with sudo. Make yourself the owner of all in ${home}, and run this again.`,
        );
        process.exitCode = 1;
      }
      if (flags.json) printJson(result);
    },
  );
}

export function addKeys(program: Command): void {
  const command = withTargets(program.command("keys").description("print each module's cache key"));
  withExamples(withHome(withJson(withLakeOptions(command))), [
    ["keys Foo.Basic --json", "one module and its imports"],
  ]).action(async (targets: string[], flags: ProjectFlags) => {
    const { computeKeys } = await import("../commands/keys.js");
    const result = await computeKeys(runOptions(flags, targets));
    if (flags.json) return printJson(result);
    printLines(result.modules.map(({ key, module }) => [`${key}  ${module}`]));
    for (const { module, reason } of result.skipped) printWarning(`${module} has no key: ${reason}`);
  });
}
