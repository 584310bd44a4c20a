import { type Command, Option } from "commander";
import type { GetResult } from "../commands/get-result.js";
import type { PutResult } from "../commands/put.js";
import { listSome } from "../support/list-some.js";
import {
  name,
  type ProjectFlags,
  runOptions,
  withExamples,
  withHome,
  withJson,
  withKeys,
  withLakeOptions,
  withPackages,
  withServer,
  withTargets,
  withTransfer,
} from "./flags.js";
import { interruption } from "./interruption.js";
import { printGetSummary, printPutSummary, printShareSummary } from "./summaries.js";
import { count, print, printJson, printNote, printWarning, reserveOutput, showProgress } from "./terminal.js";

interface GetFlags extends ProjectFlags {
  strict?: boolean;
  offline?: boolean;
  verbose?: boolean;
}

export function addGet(program: Command): void {
  const command = withGetOptions(program.command("get").description("restore built modules from the cache"));
  command
    .option("-q, --quiet", "print only problems")
    .option("--wait", "wait for what a shared build is compiling now (LAKE_CACHE_WAIT; at most 10m)");
  withExamples(command, [
    ["get", "the project and all its dependencies"],
    ["get --needed", "no more than `lake build` needs"],
    ["get Foo/Basic.lean", "one file and its imports"],
    ["get --package mathlib", "one dependency"],
  ]).action(async (targets: string[], flags: GetFlags) => {
    const { get } = await import("../commands/get.js");
    const result = await get(runOptions(flags, targets));
    if (!flags.quiet) printGetSummary(result, "did", flags.verbose);
    if (flags.json) printJson(result);
  });
}

export function addStatus(program: Command): void {
  const command = withGetOptions(program.command("status").description("show what `get` would do, changing nothing"));
  withExamples(command, [["status --verbose", "with a reason for each miss"]]).action(
    async (targets: string[], flags: GetFlags) => {
      const { status } = await import("../commands/status.js");
      const result = await status(runOptions(flags, targets));
      printGetSummary(result, "would", flags.verbose);
      if (flags.json) printJson(result);
    },
  );
}

function withGetOptions(command: Command): Command {
  withRestoreOptions(withTargets(command))
    .option("--offline", "use the local store alone")
    .option("--strict", "fail when the server or the network does, instead of warning")
    .option("-v, --verbose", "list every miss");
  return withTransfer(withJson(command));
}

function withRestoreOptions(command: Command): Command {
  return command
    .option("--needed", "read and restore no more than the build needs")
    .option(
      "--mathlib",
      "run `lake exe cache get` for Mathlib even with trusted keys (LAKE_CACHE_MATHLIB), or after a recent miss",
    )
    .option("--no-mathlib", "never run it");
}

const NO_DEPS = ["--no-deps", "upload the root package alone"] as const;

export function addPut(program: Command): void {
  const command = withTargets(program.command("put").description("upload the modules that are built here"))
    .option("--assume-built", "skip the checks that outputs come from the sources on disk")
    .addOption(
      new Option("--watch", "go on uploading what Lake builds, until Ctrl-C or SIGTERM").conflicts("assumeBuilt"),
    )
    .option(...NO_DEPS)
    .option("-v, --verbose", "list every skipped module");
  withExamples(withTransfer(withJson(command)), [
    ["put", "everything that is built and up to date"],
    ["put --watch", "beside a `lake build`"],
    ["put --scope pr-12", "for one pull request's eyes only"],
  ]).action(
    async (targets: string[], flags: ProjectFlags & { assumeBuilt?: boolean; watch?: boolean; verbose?: boolean }) => {
      const { put, putWhileWatching } = await import("../commands/put.js");
      const options = { ...runOptions(flags, targets), signal: interruption() };
      const onWatching = () => printNote("Uploading what Lake builds here. Ctrl-C ends this.");
      const result = await (flags.watch ? putWhileWatching({ ...options, onWatching }) : put(options));
      printPutSummary(result, flags.verbose);
      if (flags.json) printJson(result);
    },
  );
}

type BuildFlags = ProjectFlags & { put: boolean };

function withBuildOptions(command: Command): Command {
  command
    .option("--no-put", "upload nothing, whatever the token allows")
    .option("--offline", "use the local store alone, and upload nothing")
    .option(...NO_DEPS);
  return withTransfer(withRestoreOptions(withPackages(command)));
}

function buildOptions<Flags extends BuildFlags>(flags: Flags) {
  const show = showProgress();
  return {
    ...runOptions(flags),
    onGet: (result: GetResult) => printGetSummary(result, "did"),
    onSharing: (done: number, total: number) => show({ phase: "sharing", done, total, bytes: 0 }),
    onShared: printShareSummary,
    onPut: (result: PutResult) => printPutSummary(result),
    onRebuilt(names: string[]) {
      printWarning(
        `Lake rebuilt ${count(names.length, "target")} that had counted as a hit: ${listSome(names)}. Something outside the keys differs here, such as -K options or the toolchain; \`lake-cache doctor\` may tell.`,
      );
    },
  };
}

export function addBuild(program: Command): void {
  const command = program
    .command("build")
    .description("get, then `lake build`, uploading as it goes if the token allows")
    .argument("[lake-args...]", "passed to `lake build`; put -- before them")
    .addOption(
      new Option("--share", "divide the compiling among all the jobs that run this").conflicts(["offline", "put"]),
    )
    .showHelpAfterError("Lake's own options go after --, as in `lake-cache build -- --wfail`. --help shows the usage.");
  withExamples(withBuildOptions(command), [
    ["build", "the default targets"],
    ["build -- Foo.Basic --wfail", "with arguments for Lake"],
    ["build --share", "in each of several CI jobs"],
    ["build --needed -- Foo", "restoring only what that target needs"],
  ]).action(async (lakeArgs: string[], flags: BuildFlags) => {
    const { build } = await import("../commands/build.js");
    process.exitCode = await build(lakeArgs, buildOptions(flags));
  });
}

export function addExec(program: Command): void {
  const command = program
    .command("exec")
    .description("get, then run any command, uploading what it builds")
    .argument("<command...>", "the program and its arguments; put -- before them")
    .showHelpAfterError("The command goes after --, as in `lake-cache exec -- lake test`. --help shows the usage.");
  withExamples(withBuildOptions(command), [
    ["exec -- lake test", "with the test driver restored"],
    ["exec -- ./ci.sh", "a script that runs Lake"],
  ]).action(async (words: string[], flags: BuildFlags) => {
    const { exec } = await import("../commands/build.js");
    reserveOutput();
    process.exitCode = await exec(words, buildOptions(flags));
  });
}

export function addPromote(program: Command): void {
  const command = program
    .command("promote")
    .description("republish a scope's builds that fit this checkout as trusted")
    .argument("<scope>", "as `scope list` shows it", name)
    .option("-v, --verbose", "list every skipped module");
  withExamples(withKeys(withHome(withServer(withLakeOptions(withJson(command))))), [
    ["promote pr-12", "after its merge"],
  ]).action(async (scope: string, flags: ProjectFlags & { verbose?: boolean }) => {
    const { promote } = await import("../commands/promote.js");
    const result = await promote(scope, runOptions(flags));
    printPutSummary(result, flags.verbose, "promoted");
    if (flags.json) printJson(result);
  });
}

export function addWhy(program: Command): void {
  const command = program
    .command("why")
    .description("explain why a module misses, down to the root cause")
    .argument("<module>", "its name or its file; or an executable's name, or the path of any other output");
  withExamples(withTransfer(withJson(command)), [
    ["why Foo.Advanced", "by name"],
    ["why Foo/Advanced.lean", "by file"],
  ]).action(async (target: string, flags: ProjectFlags) => {
    const { why } = await import("../commands/why.js");
    const answer = await why(target, runOptions(flags));
    print(["bold", answer.module], ` ${answer.hit ? "is a hit" : "is not a hit"}: ${answer.reason}.`);
    for (const [depth, name] of answer.chain.slice(1).entries())
      print(`${" ".repeat(Math.min(depth, 20) + 2)}imports ${name}`);
    for (const line of answer.hint?.split("\n") ?? []) print(["dim", line]);
    if (flags.json) printJson(answer);
  });
}
