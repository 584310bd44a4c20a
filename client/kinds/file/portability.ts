// Whether the build of a file target would work on its own in another checkout. Lake skips a target whose one traced
// file is there, so whatever else its code would have made must not be missing.
import { lstatSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { LIMITS } from "../../../protocol/limits.js";
import { hasUnhashedInput, leavesOf } from "../../lake/traces/file-trace.js";
import type { Reason } from "../../lake/workspace.js";
import { FROM_TOOL } from "../../model/trust.js";
import { portableRelative } from "../../support/files.js";
import { memoise } from "../../support/memoise.js";
import { isLakesOwn } from "./reads.js";
import { type FileBuild, isRestored, unlessUnreadable } from "./survey.js";
import { type FileTarget, type FileTargets, SIDE_FILE } from "./target.js";

const SKIPS = {
  noInputs: { code: "trace-opaque", message: "its trace does not list its inputs, as before Lean 4.20" },
  tooLarge: { code: "too-large", message: "it is larger than a client accepts" },
  empty: { code: "marker-file", message: "it is empty, so it only marks work whose results lie elsewhere" },
  thisProcessor: { code: "this-processor", message: "it is compiled for this very processor (`=native`)" },
  unreadable: { code: "unreadable-input", message: "what else its target may have written cannot be listed" },
  unhashed: (name: string) => ({
    code: "unhashed-input",
    message: `it is made from ${name}, which something else makes and Lake does not hash`,
  }),
  sideFiles: (name: string) => ({
    code: "untraced-outputs",
    message: `its target may also have written ${name}, which Lake does not trace and would then never make`,
  }),
};

export function portabilityCheck(graph: FileTargets) {
  /** The files and links in a build folder that no trace accounts for. */
  const strayIn = memoise((buildDir: string) => {
    const paths = new Set(
      readdirSync(buildDir, { recursive: true, encoding: "utf8" }).map((name) => join(buildDir, name)),
    );
    const isKnown = (path: string) =>
      SIDE_FILE.test(path) || paths.has(`${path}.trace`) || graph.moduleOutputAt(path) || path.endsWith(".DS_Store");
    return [...paths].filter((path) => !isKnown(path) && !lstatSync(path).isDirectory());
  });

  function check(target: FileTarget, { trace, inputs, record }: FileBuild): Reason | undefined {
    const shown = (path: string) => portableRelative(target.package.dir, path);
    if (trace.isSynthetic) return FROM_TOOL["artifact-cache"];
    if (trace.inputs.length === 0) return SKIPS.noInputs;
    const { size = 0 } = record.files[0] ?? {};
    if (size === 0) return SKIPS.empty;
    if (size > LIMITS.fileBytes || (record.output.reads?.length ?? 0) > LIMITS.readsPerEntry) return SKIPS.tooLarge;
    const words = [...trace.commands, ...leavesOf(trace.inputs).map(({ caption }) => caption)];
    if (words.some((text) => /-m(?:arch|cpu)=native\b/.test(text))) return SKIPS.thisProcessor;
    if (hasUnhashedInput(trace)) return SKIPS.unhashed("a library or an object");
    // A build that we restored was held to the rest where it was built.
    if (isRestored({ trace, inputs })) return undefined;
    const made = graph.findMadeRead(target, record.output.reads ?? []);
    if (made !== undefined) return SKIPS.unhashed(shown(made));
    if (target.type !== "custom" || isLakesOwn(trace)) return undefined;
    const builtAt = lstatSync(`${target.path}.trace`).mtimeMs;
    const wasThere = (path: string) =>
      Math.min(lstatSync(path).mtimeMs, lstatSync(path).birthtimeMs || Infinity) <= builtAt;
    const stray = strayIn(target.buildDir)[0] ?? graph.listLeftBehind(target).find(wasThere);
    return stray === undefined ? undefined : SKIPS.sideFiles(shown(stray));
  }

  return (target: FileTarget, build: FileBuild): Reason | undefined =>
    (unlessUnreadable(() => [check(target, build)]) ?? [SKIPS.unreadable])[0];
}
