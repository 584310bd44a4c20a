// Reads the builds of file targets from disk, and brings their records up to date.

import { existsSync, lstatSync, readFileSync, statSync } from "node:fs";
import { isAbsolute, join, relative, resolve, win32 } from "node:path";
import { sha256 } from "../../../protocol/digest.js";
import type { EntryOutput } from "../../../protocol/entry.js";
import { errorCode } from "../../../protocol/support/error-code.js";
import { inheritedFromAll, originByEvidence, type Watch, withInheritance } from "../../checkout/evidence.js";
import { type Records, traceDigest } from "../../checkout/records.js";
import { digestFile, type Hash, type HexHash, murmur, toHex } from "../../lake/hash.js";
import { withUnixLines } from "../../lake/sources/source-reader.js";
import {
  type FileTrace,
  groupsOf,
  isSetting,
  leavesOf,
  parseFileTrace,
  tracedForms,
} from "../../lake/traces/file-trace.js";
import type { TraceInput } from "../../lake/traces/trace.js";
import { lakeVersion } from "../../lake/versions.js";
import type { Toolchain } from "../../lake/workspace.js";
import type { Foreign } from "../../model/origin.js";
import type { BuildRecord, Verdict } from "../../model/record.js";
import { isSettled, readStamp, type Stamp, sameStamp, stampOf } from "../../support/stamp.js";
import { findFolders } from "../inputs/find-folders.js";
import { REPOSITORY } from "./reads.js";
import type { FileTarget, FileTargets, ReadPaths } from "./target.js";

export type FileRecord = BuildRecord & { output: EntryOutput };

/** A trace's inputs, by what they are in this checkout. */
export interface FileInputs extends ReadPaths {
  /** Lake's hash of each of `files`. */
  hashes: Hash[];
  /** Those that are neither one of `files` nor a setting. Only Lake can check them. */
  opaque: TraceInput[];
  paths: Map<TraceInput, string>;
}

export interface FileBuild {
  record: FileRecord;
  trace: FileTrace;
  inputs: FileInputs;
  /** Where the workspace lay when it was built. */
  builtIn: string;
}

/** Those of `targets`, and of the targets that went into them, that are on disk with a sound trace. */
export function surveyFiles(
  graph: FileTargets,
  targets: FileTarget[],
  records: Records,
  watch?: Watch,
): Map<FileTarget, FileBuild> {
  const { root } = graph.workspace;
  const formerRoots = new Set<string>();
  const found = new Map<FileTarget, Found & { content: Content }>();
  const reached = new Set(targets);
  // A set's iterator also visits what is added on the way.
  for (const target of reached) {
    const read = unlessUnreadable(() => {
      const files = readTrace(graph, target);
      return files && { ...files, content: contentOf(target, files, records, graph.workspace.toolchain) };
    });
    if (read === undefined) continue;
    found.set(target, read);
    if (read.builtIn !== root) formerRoots.add(read.builtIn);
    for (const path of resolveInputs(graph, read.trace, formerRoots).files) {
      const input = graph.at(path);
      if (input !== undefined) reached.add(input);
    }
  }

  const byHash = new Map(
    [...found].flatMap(([{ path }, it]) => tracedForms(it.content.hashes).map((hash) => [hash, path])),
  );
  let ofCheckout: Foreign[] | undefined;
  function inherited(): Foreign[] {
    ofCheckout ??= inheritedFromAll(graph.workspace.packages, records.allOf);
    return ofCheckout;
  }
  const builds = new Map<FileTarget, FileBuild>();
  for (const [target, read] of found) {
    const inputs = resolveInputs(graph, read.trace, formerRoots, byHash);
    const record = unlessUnreadable(() => recordOf(graph, target, { ...read, inputs }, records, watch, inherited));
    if (record === undefined) continue;
    if (record !== records.find(target)) records.set(target, record);
    builds.set(target, { record, trace: read.trace, inputs, builtIn: read.builtIn });
  }
  return builds;
}

export function unlessUnreadable<Value>(read: () => Value): Value | undefined {
  try {
    return read();
  } catch (error) {
    if (errorCode(error) === undefined) throw error;
    return undefined;
  }
}

interface Found {
  path: string;
  trace: FileTrace;
  traceDigest: string;
  stamp: Stamp;
  readAt: number;
  executable: boolean;
  builtIn: string;
}

function readTrace({ workspace: { root } }: FileTargets, { path, type }: FileTarget): Found | undefined {
  const readAt = Date.now();
  const stats = lstatSync(path, { throwIfNoEntry: false });
  if (!stats?.isFile()) return undefined;
  const text = readFileSync(`${path}.trace`, "utf8");
  const trace = parseFileTrace(text);
  if (trace === undefined) return undefined;
  // A build folder that was copied or moved still has the old paths in its traces.
  const [command = ""] = trace.commands;
  const end = command.indexOf(relative(root, path)) - 1;
  const before = / (?:-o|rcs(?: --thin)?) (.+)/.exec(command.slice(0, Math.max(0, end)))?.[1];
  const builtIn = before !== undefined && isAbsolute(before) ? before : root;
  // A zip or a copy may have lost the mode of what Lake has linked.
  const executable = (stats.mode & 0o100) !== 0 || (type === "executable" && process.platform !== "win32");
  return { path, trace, traceDigest: traceDigest(text), stamp: stampOf(stats), readAt, executable, builtIn };
}

export interface Content {
  sha256: string;
  /** Lake's hash of its bytes, and of its text if that differs. */
  hashes: HexHash[];
}

/** Nobody tells Lake that a larger file is text. */
const MAX_TEXT_BYTES = 16 * 1024 * 1024;

export function readContent(path: string, size: number, { version }: Toolchain): Content {
  const { sha256, hash } = digestFile(path, size, version === undefined ? "murmur" : lakeVersion(version).fileHash);
  const bytes = size <= MAX_TEXT_BYTES ? readFileSync(path) : undefined;
  if (bytes === undefined || bytes.includes(0)) return { sha256, hashes: [hash] };
  const text = toHex(murmur(withUnixLines(bytes)));
  return { sha256, hashes: [...new Set([hash, text])] };
}

function contentOf(target: FileTarget, { path, stamp }: Found, records: Records, toolchain: Toolchain): Content {
  const { stamps, readAt = 0, files: [file] = [], output } = records.find(target) ?? {};
  if (file && output && sameStamp(stamp, stamps?.file) && isSettled(stamp, readAt)) {
    return { sha256: file.sha256, hashes: output.hashes };
  }
  return readContent(path, stamp[0], toolchain);
}

/** Lake hands on some files without their names. `byHash` finds those. */
export function resolveInputs(
  graph: FileTargets,
  trace: FileTrace,
  formerRoots: Iterable<string> = [],
  byHash?: Map<Hash, string>,
): FileInputs {
  const { root } = graph.workspace;
  function pathOf({ caption }: TraceInput): string | undefined {
    if (caption.startsWith("@")) return graph.pathOf(caption);
    if (!isAbsolute(caption) && !/^\.[\\/]/.test(caption)) return undefined;
    const former = [...formerRoots].find((folder) => caption.startsWith(join(folder, "/")));
    const path = resolve(root, former === undefined ? caption : relative(former, caption));
    return graph.pathOf(graph.portableName(path) ?? "");
  }

  const inputs: FileInputs = { files: [], hashes: [], folders: [], opaque: [], paths: new Map() };
  for (const leaf of leavesOf(trace.inputs)) {
    const path = pathOf(leaf) ?? (isSetting(leaf) ? undefined : byHash?.get(leaf.hash));
    if (path === undefined) {
      if (!isSetting(leaf)) inputs.opaque.push(leaf);
      continue;
    }
    inputs.paths.set(leaf, path);
    // An `input_dir` that is empty, or one that is a target of its own and so does not list its files.
    if (isSetting(leaf) || statSync(path, { throwIfNoEntry: false })?.isDirectory()) {
      inputs.folders.push(path);
      if (!isSetting(leaf)) inputs.opaque.push(leaf);
    } else {
      inputs.files.push(path);
      inputs.hashes.push(leaf.hash);
    }
  }
  for (const group of groupsOf(trace.inputs)) {
    const path = pathOf(group);
    if (path === undefined || !existsSync(path) || !statSync(path).isDirectory()) continue;
    inputs.paths.set(group, path);
    inputs.folders.push(path);
  }
  return inputs;
}

/** Only the trace of an entry or of a kept build names its inputs in this way. */
export function isRestored({ trace, inputs }: Pick<FileBuild, "trace" | "inputs">): boolean {
  return leavesOf(trace.inputs).some((leaf) => inputs.paths.has(leaf) && leaf.caption.startsWith("@"));
}

/** The caption that an input has in an entry. */
export function portableCaption(graph: FileTargets, { paths }: FileInputs, input: TraceInput): string | undefined {
  const path = paths.get(input);
  if (path !== undefined) return graph.portableName(path);
  // Windows' rules take both kinds of path, and the folder may come from either system.
  return win32.isAbsolute(input.caption) ? win32.basename(input.caption) : undefined;
}

/** As long as a build's id, which it stands for in a look-up. */
export const shortDigest = (digest: string) => digest.slice(0, 32);
export const folderDigest = (folder: string) => shortDigest(sha256(folder));

/** Entries hold this for a condition that changed after the build, since it then matches none. */
const UNKNOWN_CONDITION = "0".repeat(32);

type Seen = Found & Pick<FileBuild, "inputs"> & { content: Content };

function recordOf(
  graph: FileTargets,
  target: FileTarget,
  read: Seen,
  records: Records,
  watch: Watch | undefined,
  inherited: () => Foreign[],
): FileRecord {
  const { content, stamp, trace, executable } = read;
  const [old, incoming] = [records.find(target), records.findIncoming(target)];
  const files = [{ kind: "file", size: stamp[0], sha256: content.sha256 }];
  const seen = { files, byteHashes: {}, traceDigest: read.traceDigest, stamps: { file: stamp }, readAt: read.readAt };
  const hasOldContent = old?.files[0]?.sha256 === content.sha256;
  const hasOldTrace = old?.traceDigest === read.traceDigest && !old.isRemoved;
  if (old?.output && hasOldContent && hasOldTrace) {
    const isUnchanged = sameStamp(stamp, old.stamps.file) && isSettled(stamp, old.readAt);
    const same = isUnchanged ? (old as FileRecord) : { ...old, ...seen, output: { ...old.output, executable } };
    return withInheritance(same, inherited);
  }

  const writer = trace.isSynthetic ? "artifact-cache" : isRestored(read) ? "lake-cache" : "lake";
  const namesThisFolder = trace.commands.some((command) => command.includes(target.path));
  const evidence = {
    owner: target.package,
    writer,
    trace: stampOf(statSync(`${target.path}.trace`)),
    namesThisFolder,
  } as const;
  // What Lake took from its own artifact cache is the old build again.
  const former = trace.isSynthetic && hasOldContent ? old?.origin : undefined;
  const origin =
    (incoming?.traceDigest === read.traceDigest ? incoming.origin : former) ??
    originByEvidence(evidence, watch, inherited);
  const { output, verdict } = observe(graph, target, read, origin.type === "compiled", watch);
  const archive = hasOldContent ? old?.archive : undefined;
  return {
    ...seen,
    output,
    untraced: target.ownKey,
    pins: "",
    origin,
    verdict,
    archive,
    buildMs: linkTime(target, read),
  };
}

/** What a build that is seen for the first time was made from. Only the times can tell whether that is what is here now. */
function observe(
  graph: FileTargets,
  target: FileTarget,
  read: Seen,
  isCompiledHere: boolean,
  watch: Watch | undefined,
) {
  const { content, stamp, trace, inputs, executable } = read;
  const names = graph.findReads(target, trace, inputs, isCompiledHere);
  const { inPackages, outside } = graph.hashReads(target, names ?? []);
  const settings = graph.settingsOf(target, inputs);
  const isNewer = ({ modifiedMs }: { modifiedMs: number }) => modifiedMs > stamp[1];
  const condition = (it: { digest: string; modifiedMs: number }) =>
    isNewer(it) ? UNKNOWN_CONDITION : shortDigest(it.digest);
  const output: EntryOutput = {
    hashes: content.hashes,
    executable,
    settings: condition(settings),
    reads: names ?? [],
    headers: inPackages && condition(inPackages),
    system: outside && condition(outside),
    ...foldersHeld(graph, read),
  };

  const isWatched = watch !== undefined && stamp[1] >= watch.since;
  const changedMs = Math.max(lastEdit(graph, inputs), inPackages?.changedMs ?? 0, outside?.changedMs ?? 0);
  const knowsVariables = !target.group.readsVariables || (isWatched && watch.isOwnBuild);
  let verdict: Verdict =
    isCompiledHere && (names === undefined || changedMs > stamp[1] || !knowsVariables) ? "unproven" : "sound";
  if (isNewer(target.group)) verdict = "other-inputs";
  if (!isAsTraced(target, read)) verdict = "changed-output";
  const editedMs = Math.max(lastEdit(graph, inputs), names?.includes(REPOSITORY) ? 0 : (inPackages?.modifiedMs ?? 0));
  if (isWatched && target.package.git === undefined && editedMs > watch.since) verdict = "edited-while-built";
  return { output, verdict };
}

/** A linker takes longer than this. Copying files may not. */
const SHORTEST_LINK_MS = 50;

/** Lake writes a linker's arguments to a file just before it starts. Nothing shows when a compiler did. */
function linkTime({ path }: FileTarget, { trace, stamp }: Found): number | undefined {
  const start = trace.commands.at(-1)?.endsWith(".rsp") ? readStamp(`${path}.rsp`)?.[1] : undefined;
  const isInOrder = start && start + SHORTEST_LINK_MS <= stamp[1] && stamp[1] <= statSync(`${path}.trace`).mtimeMs;
  return isInOrder ? Math.round(stamp[1] - start) : undefined;
}

/** Of the inputs that Lake does not make. Nothing shows whether an edit came before Lake hashed one, or after. */
function lastEdit(graph: FileTargets, { files }: FileInputs): number {
  const sources = files.filter((path) => !graph.at(path) && !graph.moduleOutputAt(path));
  return sources.reduce((latest, path) => Math.max(latest, readStamp(path)?.[2] ?? 0), 0);
}

/** Not every trace has the hash of its file. Lake writes the trace last. */
function isAsTraced({ path }: FileTarget, { trace, content, stamp }: Found & { content: Content }): boolean {
  if (trace.output !== undefined) return tracedForms(content.hashes).includes(trace.output);
  return stamp[1] <= statSync(`${path}.trace`).mtimeMs;
}

/**
 * A file that names the builder's folders, as a library's search path or in debug information, is right only where
 * they are the same. So is one whose traced arguments name them, or Lake would not accept it.
 */
function foldersHeld(graph: FileTargets, { path, trace, stamp, builtIn }: Found) {
  const { root, packages } = graph.workspace;
  const outside = packages.flatMap(({ dir }) => (relative(root, dir).startsWith("..") ? dir : []));
  const sysroot = graph.sysroot();
  const settings = leavesOf(trace.inputs).flatMap((leaf) => (/: /.test(leaf.caption) ? leaf.caption : []));
  const held = findFolders(path, stamp[0], [builtIn, ...outside, ...(sysroot ? [sysroot] : [])]);
  const holds = (folder: string) => held.has(folder) || settings.some((caption) => caption.includes(folder));
  return {
    ...([builtIn, ...outside].some(holds) && { workspace: folderDigest(builtIn) }),
    ...(sysroot && holds(sysroot) && { toolchain: folderDigest(sysroot) }),
  };
}
