import type { Command } from "commander";
import { type ProjectFlags, runOptions, withExamples, withPackages, withTransfer } from "../shared-options.js";
import { printGetSummary, printPutSummary } from "../summaries.js";
import { count, printWarning } from "../terminal.js";
import { optimiseLightly } from "../tune-optimiser.js";

const MAX_NAMES = 10;

export function addBuild(program: Command): void {
  const command = program
    .command("build")
    .description("get, `lake build`, then put if the token allows")
    .argument("[lake-args...]", "passed to `lake build`; put -- before them")
    .option("--no-put", "upload nothing, whatever the token allows");
  withExamples(withTransfer(withPackages(command)), [
    ["build", "the default targets"],
    ["build -- Foo.Basic --wfail", "with arguments for Lake"],
  ]).action(async (lakeArgs: string[], flags: ProjectFlags & { put: boolean }) => {
    const { build } = await import("../../build.js");
    optimiseLightly();
    process.exitCode = await build(lakeArgs, {
      ...runOptions(flags),
      onGet: (result) => printGetSummary(result, "did"),
      onPut: printPutSummary,
      onRebuilt(names) {
        const listed = `${names.slice(0, MAX_NAMES).join(", ")}${names.length > MAX_NAMES ? ", …" : ""}`;
        printWarning(
          `Lake rebuilt ${count(names.length, "module")} that had counted as a hit: ${listed}. Something outside the keys differs here, such as -K options or the toolchain; \`lake-cache doctor\` may tell.`,
        );
      },
    });
  });
}
