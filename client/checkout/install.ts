import { closeSync, futimesSync, lstatSync, mkdirSync, openSync, readdirSync, writeSync } from "node:fs";
import { sep } from "node:path";
import type { ArchiveFile } from "../formats/archive-files.js";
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
import { readStamp, type Stamp, TIMESTAMP_TICK_MS } from "../support/stamp.js";
import { removeOleanOrNothing } from "./held-files.js";

export interface Installation {
  stems: OutputStems;
  traces: Record<string, string>;
  /** This run may have written the module already, which a folder's listing would not show. */
  isRepeat: boolean;
}

/** A new file under a temporary name. */
interface Written {
  kind: OutputKind | TraceKind;
  path: string;
  temporary: string;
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

  /** Without `outputs`, those that are there stay, and only the traces are replaced. Returns the new stamps, by kind. */
  function install({ stems, traces, isRepeat }: Installation, outputs: ArchiveFile[] | undefined) {
    // With its time set a tick back, any later write changes a file's stamp, so the stamp can be relied on at once.
    const seconds = (Date.now() - TIMESTAMP_TICK_MS - 2) / 1000;
    const contents = new Map(outputs?.map(({ kind, bytes }) => [kind, bytes]));
    for (const kind in traces) contents.set(kind, Buffer.from(traces[kind] ?? ""));
    const written: Written[] = [];
    try {
      for (const kind of KINDS_IN_ORDER) {
        const bytes = contents.get(kind);
        if (bytes === undefined) continue;
        const path = outputPath(stems, kind);
        familiesIn(folderOf(path));
        const temporary = temporaryPathIn(folderOf(path));
        written.push({ kind, path, temporary });
        writeDated(temporary, bytes, seconds);
      }
      if (isRepeat || mayHaveFiles(stems.lib) || mayHaveFiles(stems.ir)) removeOld(stems, outputs === undefined);
      for (const { temporary, path } of written) renameOver(temporary, path);
    } catch (error) {
      for (const { temporary } of written) removeFile(temporary);
      throw error;
    }
    const stamps: Record<string, Stamp> = {};
    for (const { kind, path } of written) stamps[kind] = readStamp(path) ?? [0, 0, 0, 0];
    return stamps;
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

function writeDated(path: string, bytes: Uint8Array, seconds: number): void {
  const file = openSync(path, "wx");
  try {
    for (let written = 0; written < bytes.length; ) written += writeSync(file, bytes, written);
    futimesSync(file, seconds, seconds);
  } finally {
    closeSync(file);
  }
}
