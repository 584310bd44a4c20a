import { closeSync, fstatSync, futimesSync, lstatSync, mkdirSync, openSync, readdirSync, writeSync } from "node:fs";
import { sep } from "node:path";
import { errorCode } from "../../protocol/support/error-code.js";
import {
  folderOf,
  OUTPUT_KINDS,
  type OutputKind,
  type OutputStems,
  outputPath,
  TRACE_KINDS,
  type TraceKind,
} from "../lake/outputs.js";
import { removeFile, renameOver, temporaryPathIn } from "../support/files.js";
import { readStamp, type Stamp, settledSeconds, stampOf } from "../support/stamp.js";
import { removeOleanOrNothing } from "./held-files.js";

export interface Installation {
  stems: OutputStems;
  traces: Record<string, string>;
  /** This run may have written the module already, which a folder's listing would not show. */
  isRepeat: boolean;
}

export type NewFile = { kind: string } & (
  | {
      bytes: Uint8Array;
      mode?: number;
      /** Called while the file is whole, and under a name that nobody else knows. */
      onWritten?(path: string): void;
    }
  /** Makes the file appear whole at a path where there is none. */
  | { create(path: string): void }
);

/** The stamps of the new files, by kind. */
export interface Installed {
  stamps: Record<string, Stamp>;
  hashFiles: Record<string, Stamp>;
}

/** A new file, under a temporary name unless it could be made in its place at once. */
interface Written {
  kind: OutputKind | TraceKind;
  path: string;
  madeAt: string;
}

/** Older Lakes accept outputs that have no trace, so the `.olean` is the first to go and the last to come. */
const KINDS_IN_ORDER = [...OUTPUT_KINDS.toReversed(), ...TRACE_KINDS];

/**
 * Writes a module's files under temporary names and then swaps them in, so that Lake finds the old build, no build or
 * the new one at whatever moment we stop, and a full disk costs the old build nothing. A failure leaves no temporary file.
 */
export function createInstaller() {
  // One listing for each folder is far cheaper than a score of failing deletions for each module.
  const listings = new Map<string, Set<string>>();

  /** Makes the folder, and returns the `familyOf` each file that it held when first seen. */
  function familiesIn(folder: string): Set<string> {
    let families = listings.get(folder);
    if (families === undefined) {
      mkdirSync(folder, { recursive: true });
      families = new Set(readdirSync(folder).map(familyOf));
      listings.set(folder, families);
    }
    return families;
  }

  const mayHaveFiles = (stem: string) =>
    familiesIn(folderOf(stem)).has(familyOf(stem.slice(stem.lastIndexOf(sep) + 1)));

  /** Without `outputs`, those that are there stay, and only the traces are replaced. `hashTexts` is by kind. */
  function install(task: Installation, outputs: NewFile[] | undefined, hashTexts: HashTexts = {}): Installed {
    const { stems, traces, isRepeat } = task;
    const seconds = settledSeconds();
    const contents = new Map(outputs?.map((file) => [file.kind, file]));
    for (const kind in traces) contents.set(kind, { kind, bytes: Buffer.from(traces[kind] ?? "") });
    const mayHaveOld = isRepeat || mayHaveFiles(stems.lib) || mayHaveFiles(stems.ir);
    const written: Written[] = [];
    try {
      for (const kind of KINDS_IN_ORDER) {
        const file = contents.get(kind);
        if (file === undefined) continue;
        const path = outputPath(stems, kind);
        familiesIn(folderOf(path));
        const madeAt = "create" in file && !mayHaveOld ? path : temporaryPathIn(folderOf(path));
        if ("create" in file) file.create(madeAt);
        written.push({ kind, path, madeAt });
        if ("create" in file) continue;
        writeDated(madeAt, file.bytes, seconds, file.mode);
        file.onWritten?.(madeAt);
      }
      if (mayHaveOld) removeOld(stems, outputs === undefined);
      for (const { madeAt, path } of written) if (madeAt !== path) renameOver(madeAt, path);
    } catch (error) {
      for (const { madeAt } of written) removeFile(madeAt);
      // Somebody has built it since the folder was listed.
      if (errorCode(error) === "EEXIST" && !mayHaveOld) return install({ ...task, isRepeat: true }, outputs, hashTexts);
      throw error;
    }
    const stamps: Record<string, Stamp> = {};
    for (const { kind, path } of written) stamps[kind] = readStamp(path) ?? [0, 0, 0, 0];
    return { stamps, hashFiles: writeHashFiles(stems, hashTexts, seconds) };
  }

  return { install };
}

/** What the names of one module's files share. In lower case, since the file system may ignore it. */
function familyOf(name: string): string {
  const dot = name.indexOf(".");
  return (dot < 0 ? name : name.slice(0, dot)).toLowerCase();
}

/** Deletes a build, its trace first. If the `.olean` cannot go, the build stays whole. */
export function removeOld(stems: OutputStems, keepsOutputs = false): void {
  if (process.platform === "win32" && !keepsOutputs) removeOleanOrNothing(stems);
  const outputs = OUTPUT_KINDS.map((kind) => outputPath(stems, kind));
  const old = [
    ...TRACE_KINDS.toReversed().map((kind) => outputPath(stems, kind)),
    ...(keepsOutputs ? [] : outputs),
    ...[...outputs, outputPath(stems, "ltar")].map((path) => `${path}.hash`),
    outputPath(stems, "ltar"),
  ];
  // A deletion that fails costs an exception, and most would.
  for (const path of old) if (lstatSync(path, { throwIfNoEntry: false })) removeFile(path);
}

type HashTexts = Partial<Record<OutputKind, string>>;

/** They need no temporary name: Lake does without one that is absent or empty, and so short a text is one write. */
function writeHashFiles(stems: OutputStems, texts: HashTexts, seconds: number): Record<string, Stamp> {
  const stamps: Record<string, Stamp> = {};
  for (const [kind, text] of Object.entries(texts) as [OutputKind, string][]) {
    try {
      const file = openSync(`${outputPath(stems, kind)}.hash`, "wx");
      try {
        writeSync(file, text);
        futimesSync(file, seconds, seconds);
        stamps[kind] = stampOf(fstatSync(file));
      } finally {
        closeSync(file);
      }
    } catch {
      // Lake has just written it, or the disk is full.
    }
  }
  return stamps;
}

function writeDated(path: string, bytes: Uint8Array, seconds: number, mode?: number): void {
  const file = openSync(path, "wx", mode);
  try {
    for (let written = 0; written < bytes.length; ) written += writeSync(file, bytes, written);
    futimesSync(file, seconds, seconds);
  } finally {
    closeSync(file);
  }
}
