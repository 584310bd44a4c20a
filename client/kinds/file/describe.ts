// The build of a file target as an entry, for a server or the local store.

import type { EntryBody, EntryImport } from "../../../protocol/entry.js";
import { ENTRY_VERSION } from "../../../protocol/entry-ids.js";
import { printFileTrace } from "../../lake/traces/file-trace.js";
import { createPathScrubber } from "../../lake/traces/scrub.js";
import { conditionsOf, fileKey } from "./plan-files.js";
import { type FileBuild, portableCaption, shortDigest } from "./survey.js";
import type { FileTarget, FileTargets } from "./target.js";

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
