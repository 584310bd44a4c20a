// The build of a file target as an entry, for a server or the local store, and whether an entry can hold all of it.

import type { EntryBody, EntryImport } from "../../../protocol/entry.js";
import { ENTRY_VERSION } from "../../../protocol/entry-ids.js";
import { LIMITS } from "../../../protocol/limits.js";
import { leavesOf, printFileTrace } from "../../lake/traces/file-trace.js";
import { createPathScrubber } from "../../lake/traces/scrub.js";
import type { Package, Reason } from "../../lake/workspace.js";
import { FROM_TOOL } from "../../model/trust.js";
import { listFiles } from "../../support/files.js";
import { C_SOURCE } from "./c-headers.js";
import { conditionsOf, fileKey } from "./plan-files.js";
import { type FileBuild, isRestored, portableCaption, shortDigest } from "./survey.js";
import { type FileTarget, type FileTargets, SIDE_FILE } from "./target.js";

/** A server finds the entry by `imports`, the builds of its inputs. */
export function describeFile(
  graph: FileTargets,
  target: FileTarget,
  build: FileBuild,
  imports: EntryImport[],
): Omit<EntryBody, "archive"> {
  const { record, trace, inputs, builtIn } = build;
  const { output } = record;
  const folders = [builtIn, graph.workspace.root, target.package.dir, graph.sysroot() ?? []].flat();
  const scrub = createPathScrubber(() => folders);
  const text = printFileTrace(trace, (input) => portableCaption(graph, inputs, input) ?? scrub(input.caption), scrub);
  const { sha256 = "" } = record.files[0] ?? {};
  return {
    version: ENTRY_VERSION,
    key: fileKey(target, { trace, output }),
    ownKey: target.ownKey,
    package: target.package.declaredName,
    module: target.name,
    files: record.files,
    traces: { trace: text },
    build: shortDigest(sha256),
    imports: [...imports, ...conditionsOf(output)],
    inputs: target.group.inputs,
    output,
    buildMs: record.buildMs,
  };
}

const SKIPS = {
  noInputs: {
    code: "trace-opaque",
    message: "its trace does not list its inputs, as before Lean 4.20",
  },
  tooLarge: { code: "too-large", message: "it is larger than a client accepts" },
  empty: { code: "marker-file", message: "it is empty, so it only marks work whose results lie elsewhere" },
  thisProcessor: { code: "this-processor", message: "it is compiled for this very processor (`=native`)" },
  outside: (name: string) => ({
    code: "outside-input",
    message: `it is compiled from ${name}, outside every package, whose headers cannot be followed`,
  }),
  sideFiles: (name: string) => ({
    code: "untraced-outputs",
    message: `its target may also have written ${name}, which Lake does not trace and would then never make`,
  }),
};

/** Returns a function that says why a build would not work on its own in another checkout, if it would not. */
export function portabilityCheck(graph: FileTargets) {
  const findSideFile = sideFileFinder(graph);
  return (target: FileTarget, build: FileBuild) => ownProblem(target, build, findSideFile);
}

/** One run of a compiler or an archiver writes nothing else. */
const PLAIN_COMMAND = / (?:-c -o|-shared -o|rcs) /;

function ownProblem(
  target: FileTarget,
  { trace, inputs, record }: FileBuild,
  findSideFile: (target: FileTarget) => string | undefined,
): Reason | undefined {
  if (trace.isSynthetic) return FROM_TOOL["artifact-cache"];
  if (trace.inputs.length === 0) return SKIPS.noInputs;
  const size = record.files[0]?.size ?? 0;
  if (size === 0) return SKIPS.empty;
  if (size > LIMITS.fileBytes) return SKIPS.tooLarge;
  const words = [...trace.commands, ...leavesOf(trace.inputs).map(({ caption }) => caption)];
  if (words.some((text) => /-m(?:arch|cpu)=native\b/.test(text))) return SKIPS.thisProcessor;
  const outside = inputs.opaque.find(({ caption }) => C_SOURCE.test(caption));
  if (outside !== undefined) return SKIPS.outside(outside.caption);
  const isPlain = trace.commands.length === 1 && PLAIN_COMMAND.test(trace.commands[0] ?? "");
  // A build that we restored was held to this where it was built.
  const sideFile =
    target.type !== "custom" || isPlain || isRestored({ trace, inputs }) ? undefined : findSideFile(target);
  return sideFile === undefined ? undefined : SKIPS.sideFiles(sideFile);
}

/** Finds a file in a target's build folder that no trace accounts for. */
function sideFileFinder(graph: FileTargets) {
  const found = new Map<Package, string | undefined>();
  return ({ package: owner, buildDir }: FileTarget): string | undefined => {
    if (!found.has(owner)) {
      const paths = new Set(Array.from(listFiles(buildDir), ({ path }) => path));
      const isKnown = (path: string) =>
        SIDE_FILE.test(path) || paths.has(`${path}.trace`) || graph.moduleOutputAt(path) || path.endsWith(".DS_Store");
      found.set(owner, [...paths].find((path) => !isKnown(path))?.slice(owner.dir.length + 1));
    }
    return found.get(owner);
  };
}
