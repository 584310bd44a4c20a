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

export interface Installation {
  stems: OutputStems;
  traces: Record<string, string>;
  /** When the newest input that Lake does not trace was changed. Outputs older than that would pass for stale. */
  untracedInputAt: number | undefined;
  /** This run may have written the module already, which a folder's listing would not show. */
  isRepeat: boolean;
}

/** A module's new files, under temporary names, in the order to put them in place. */
interface Draft {
  stems: OutputStems;
  keepsOutputs: boolean;
  isRepeat: boolean;
  files: { kind: OutputKind | TraceKind; path: string; temporary: string }[];
}

/** Older Lakes accept outputs that have no trace, so the `.olean` is the first to go and the last to come. */
const KINDS_IN_ORDER = [...OUTPUT_KINDS.toReversed(), ...TRACE_KINDS];

/**
 * Puts a module's files in place in two steps, so that Lake finds the old build, no build or the new one at whatever
 * moment we stop, and a full disk costs the old build nothing. A step that fails leaves no temporary file.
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

  return {
    /** Without `outputs`, those that are there stay, and only the traces are replaced. */
    draft({ stems, traces, untracedInputAt = 0, isRepeat }: Installation, outputs: ArchiveFile[] | undefined): Draft {
      // With its time set a tick back, any later write changes a file's stamp, so the stamp can be relied on at once.
      const seconds = Math.max(Date.now() - TIMESTAMP_TICK_MS - 2, untracedInputAt + 2) / 1000;
      const draft: Draft = { stems, keepsOutputs: outputs === undefined, isRepeat, files: [] };
      const contents = new Map(outputs?.map(({ kind, bytes }) => [kind, bytes]));
      for (const kind in traces) contents.set(kind, Buffer.from(traces[kind] ?? ""));
      try {
        for (const kind of KINDS_IN_ORDER) {
          const bytes = contents.get(kind);
          if (bytes === undefined) continue;
          const path = outputPath(stems, kind);
          const folder = folderOf(path);
          familiesIn(folder);
          const temporary = temporaryPathIn(folder);
          draft.files.push({ kind, path, temporary });
          writeDated(temporary, bytes, seconds);
        }
      } catch (error) {
        discard(draft);
        throw error;
      }
      return draft;
    },

    /** Returns the stamps of the new files, by kind. */
    commit(draft: Draft): Record<string, Stamp> {
      try {
        if (draft.isRepeat || mayHaveFiles(draft.stems.lib) || mayHaveFiles(draft.stems.ir)) removeOld(draft);
        for (const { temporary, path } of draft.files) renameOver(temporary, path);
      } catch (error) {
        discard(draft);
        throw error;
      }
      const stamps: Record<string, Stamp> = {};
      for (const { kind, path } of draft.files) stamps[kind] = readStamp(path) ?? [0, 0, 0, 0];
      return stamps;
    },
  };
}

/** What the names of one module's files share. In lower case, since the file system may ignore it. */
function familyOf(name: string): string {
  const dot = name.indexOf(".");
  return (dot < 0 ? name : name.slice(0, dot)).toLowerCase();
}

function removeOld({ stems, keepsOutputs }: Draft): void {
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

function discard({ files }: Draft): void {
  for (const { temporary } of files) removeFile(temporary);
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
