// `init`, and the command that its hooks run.

import { mkdirSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { type Command, Option } from "commander";
import { isLoopback } from "../../protocol/support/is-loopback.js";
import { posixWord } from "../../protocol/support/shell-text.js";
import type { CiSystem } from "../commands/init.js";
import { usageError } from "../support/errors.js";
import { name, withExamples } from "./flags.js";
import { interruption } from "./interruption.js";
import { type Part, print, printNote, printWarning } from "./terminal.js";

interface InitFlags {
  name?: string;
  ci?: CiSystem;
  ciSource?: string;
  force?: boolean;
  hooks?: boolean;
}

export function addInit(program: Command): void {
  const command = program
    .command("init")
    .description("write lake-cache.toml, and on request git hooks and a CI workflow")
    .argument("[url]", "the server, unless lake-cache.toml names it")
    .option("--name <cache>", 'the cache on it (default "default")', name)
    .option("--hooks", "have git run `get` after a checkout, a merge and a rebase in this clone")
    .option("--no-hooks", "remove those hooks")
    .addOption(
      new Option("--ci [system]", "write a workflow too")
        .choices(["github", "github-shared", "gitlab"])
        .preset("github"),
    )
    .option(
      "--ci-source <place>",
      "where CI gets lake-cache: OWNER/REPO@REF on GitHub; on GitLab, a git URL in place of the server",
    )
    .option("--force", "replace another server's address");
  withExamples(command, [
    ["init https://cache.example.org --hooks", "for `get` and `put`, and `get` by itself"],
    ["init --hooks", "in a clone of a project that is set up"],
    ["init https://cache.example.org --ci github", "and uploads from CI"],
  ]).action(init);

  program
    .command("hook", { hidden: true })
    .argument("<hook>")
    .argument("[args...]")
    .action(async (hook: string, args: string[]) => {
      const { restoreForHook, startFromHook } = await import("../hooks/run-hook.js");
      if (hook === "restore" || hook === "after-rebase")
        return restoreForHook(args[0] ?? "", hook === "after-rebase", {
          onWarning: printWarning,
          signal: interruption(),
        });
      for (const line of await startFromHook(hook, args, await thisCommand())) printNote(`lake-cache: ${line}`);
    });
}

/** The words that start this client. */
async function thisCommand(): Promise<string[]> {
  const { isSea } = await import("node:sea");
  return isSea() ? [process.execPath] : [process.execPath, process.argv[1] ?? ""];
}

const shown = (path: string) => relative(process.cwd(), path);

async function init(urlText: string | undefined, flags: InitFlags): Promise<void> {
  const { parseServerUrl, resolveSettings } = await import("../settings/settings.js");
  const { savedLogin } = await import("../settings/logins.js");
  const { isPublicCache } = await import("../commands/init.js");
  const hooks = await import("../hooks/git-hooks.js");

  const onlyHooks = urlText === undefined && flags.hooks !== undefined && !flags.ci && !flags.name;
  const url = urlText === undefined ? resolveSettings({}).server?.url : parseServerUrl(urlText, "The URL");
  if (flags.ciSource && !flags.ci) printWarning("--ci-source has no effect without --ci.");
  if (!onlyHooks) {
    if (url === undefined) throw usageError("no-server", "No cache server is set.", "Run `lake-cache init URL`.");
    await writeFiles(url, flags);
  }
  if (flags.hooks === false) {
    hooks.removeHooks(".");
    return print("Git no longer runs `lake-cache get` in this clone.");
  }
  const cache = resolveSettings({ url, name: flags.name }).server?.cache;
  if (flags.hooks) {
    const command = (await thisCommand()).map(posixWord).join(" ");
    const { folder, isTracked } = hooks.installHooks(".", { command, url, name: cache });
    print(`Git now runs \`lake-cache get\` in this clone, by the hooks in ${shown(folder)}.`);
    if (isTracked)
      print(
        ["yellow", "Git tracks that folder, so commit the change."],
        " The new lines do nothing in a clone that has not asked for them.",
      );
  }
  if (url === undefined)
    return print("No server is set, so they use the one that you are logged in to, or else the local store.");

  const isPublic = await isPublicCache({ url, name: cache });
  if (isPublic && !onlyHooks)
    printWarning("This cache is public: anybody who can reach the server can read all that is uploaded.");
  const logIn: Part[] = [["bold", "lake-cache login"], " unless the cache is public, then "];
  print("Next: ", ...(savedLogin(url, process.env) || isPublic ? [] : logIn), ["bold", "lake-cache build"], ".");
}

/** At the top of a repository of several packages, one `lake-cache.toml` serves them all, and each gets a workflow. */
async function writeFiles(url: string, { ci, ciSource, name, force = false }: InitFlags): Promise<void> {
  const { findRoots } = await import("../lake/config/find-root.js");
  const { PROJECT_FILE } = await import("../lake/config/project-file.js");
  const { ciWorkflows, writeProjectFile } = await import("../commands/init.js");
  const { replaceFile } = await import("../support/files.js");

  const roots = findRoots(process.cwd());
  const folder = roots.length > 1 ? process.cwd() : (roots[0] as string);
  const workflows = ci ? ciWorkflows(ci, roots, url, ciSource) : [];
  const file = shown(join(folder, PROJECT_FILE));
  print(writeProjectFile(folder, { url, name }, force) ? `Wrote ${file}.` : `${file} names this server already.`);
  for (const { path, text, placeholder } of workflows) {
    mkdirSync(dirname(path), { recursive: true });
    replaceFile(path, text);
    print(`Wrote ${shown(path)}. It signs in by OIDC, which the server must allow: see docs/guide/ci.md.`);
    if (placeholder) print(["yellow", `Replace ${placeholder} in it`], " with where you keep lake-cache.");
  }
  if (workflows.length > 0 && isLoopback(new URL(url))) {
    printWarning(
      `On a CI runner, ${new URL(url).hostname} is the runner itself. Unless the server runs there, put its public address in the workflow and in ${file}.`,
    );
  }
}
