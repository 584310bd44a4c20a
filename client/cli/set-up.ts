import { existsSync, mkdirSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { type Command, Option } from "commander";
import { formatSize } from "../../protocol/quantities.js";
import { isLoopback } from "../../protocol/support/is-loopback.js";
import type { CiSystem } from "../commands/init.js";
import { usageError } from "../support/errors.js";
import {
  duration,
  name,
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
import {
  count,
  type Part,
  print,
  printJson,
  printLines,
  printParagraphs,
  printWarning,
  type Style,
} from "./terminal.js";

interface InitFlags {
  name?: string;
  ci?: CiSystem;
  ciSource?: string;
  force?: boolean;
}

export function addInit(program: Command): void {
  const command = program
    .command("init")
    .description("write lake-cache.toml, and on request a CI workflow")
    .argument("<url>", "the server")
    .option("--name <cache>", 'the cache on it (default "default")', name)
    .addOption(new Option("--ci [system]", "write a workflow too").choices(["github", "gitlab"]).preset("github"))
    .option(
      "--ci-source <place>",
      "where CI gets lake-cache: OWNER/REPO@REF on GitHub; on GitLab, a git URL in place of the server",
    )
    .option("--force", "replace another server's address");
  withExamples(command, [
    ["init https://cache.example.org", "for `get` and `put`"],
    ["init https://cache.example.org --ci github", "and uploads from CI"],
  ]).action(init);
}

async function init(urlText: string, flags: InitFlags): Promise<void> {
  const { findRoot } = await import("../lake/config/find-root.js");
  const { PROJECT_FILE } = await import("../lake/config/project-file.js");
  const { parseServerUrl } = await import("../settings/settings.js");
  const { ciWorkflow, isPublicCache, writeProjectFile } = await import("../commands/init.js");
  const { replaceFile } = await import("../support/files.js");
  const { savedLogin } = await import("../settings/logins.js");
  const shown = (path: string) => relative(process.cwd(), path);

  const url = parseServerUrl(urlText, "The URL");
  const isLoggedIn = savedLogin(url, process.env) !== undefined;
  const root = findRoot(process.cwd());
  const workflow = flags.ci && ciWorkflow(flags.ci, root, url, flags.ciSource);
  if (flags.ciSource && !flags.ci) printWarning("--ci-source has no effect without --ci.");
  if (workflow && existsSync(workflow.path)) {
    throw usageError(
      "already-set",
      `${shown(workflow.path)} exists.`,
      "Move it aside, run this again, and merge the two.",
    );
  }

  const changed = writeProjectFile(root, { url, name: flags.name }, flags.force ?? false);
  const file = shown(join(root, PROJECT_FILE));
  print(changed ? `Wrote ${file}.` : `${file} names this server already.`);
  if (workflow) {
    mkdirSync(dirname(workflow.path), { recursive: true });
    replaceFile(workflow.path, workflow.text);
    print(`Wrote ${shown(workflow.path)}. It signs in by OIDC, which the server must allow: see docs/guide/ci.md.`);
    if (workflow.placeholder)
      print(["yellow", `Replace ${workflow.placeholder} in it`], " with where you keep lake-cache.");
    if (isLoopback(new URL(url))) {
      printWarning(
        `On a CI runner, ${new URL(url).hostname} is the runner itself. Unless the server runs there, put its public address in the workflow and in ${file}.`,
      );
    }
  }
  const isPublic = await isPublicCache({ url, name: flags.name });
  if (isPublic) printWarning("This cache is public: anybody who can reach the server can read all that is uploaded.");
  const logIn: Part[] = [["bold", "lake-cache login"], " unless the cache is public, then "];
  print("Next: ", ...(isLoggedIn || isPublic ? [] : logIn), ["bold", "lake-cache build"], ".");
}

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
