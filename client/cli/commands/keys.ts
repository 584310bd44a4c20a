import type { Command } from "commander";
import { type ProjectFlags, runOptions, withExamples, withHome, withJson, withTargets } from "../shared-options.js";
import { printJson, printLines, printWarning } from "../terminal.js";
import { skipOptimising } from "../tune-optimiser.js";

export function addKeys(program: Command): void {
  const command = withTargets(program.command("keys").description("print each module's cache key"));
  withExamples(withHome(withJson(command)), [["keys Foo.Basic --json", "one module and its imports"]]).action(
    async (targets: string[], flags: ProjectFlags) => {
      const { computeKeys } = await import("../../keys/compute-keys.js");
      skipOptimising();
      const result = await computeKeys(runOptions(flags, targets));
      if (flags.json) return printJson(result);
      printLines(result.modules.map(({ key, module }) => [`${key}  ${module}`]));
      for (const { module, reason } of result.skipped) printWarning(`${module} has no key: ${reason}`);
    },
  );
}
