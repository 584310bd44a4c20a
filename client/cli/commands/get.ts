import type { Command } from "commander";
import { type ProjectFlags, runOptions, withExamples, withJson, withTargets, withTransfer } from "../shared-options.js";
import { printGetSummary } from "../summaries.js";
import { printJson } from "../terminal.js";
import { optimiseLightly } from "../tune-optimiser.js";

interface GetFlags extends ProjectFlags {
  strict?: boolean;
  offline?: boolean;
  verbose?: boolean;
}

export function addGet(program: Command): void {
  const command = withGetOptions(program.command("get").description("restore built modules from the cache"));
  withExamples(command, [
    ["get", "the project and all its dependencies"],
    ["get Foo/Basic.lean", "one file and its imports"],
    ["get --package mathlib", "one dependency"],
  ]).action(async (targets: string[], flags: GetFlags) => {
    const { get } = await import("../../get/get.js");
    optimiseLightly();
    const result = await get(runOptions(flags, targets));
    printGetSummary(result, "did", flags.verbose);
    if (flags.json) printJson(result);
  });
}

export function addStatus(program: Command): void {
  const command = withGetOptions(program.command("status").description("show what `get` would do, changing nothing"));
  withExamples(command, [["status --verbose", "with a reason for each miss"]]).action(
    async (targets: string[], flags: GetFlags) => {
      const { status } = await import("../../get/status.js");
      const result = await status(runOptions(flags, targets));
      printGetSummary(result, "would", flags.verbose);
      if (flags.json) printJson(result);
    },
  );
}

function withGetOptions(command: Command): Command {
  withTargets(command)
    .option("--offline", "use the local store alone")
    .option("--strict", "fail when the server or the network does, instead of warning")
    .option("-v, --verbose", "list every miss");
  return withTransfer(withJson(command));
}
