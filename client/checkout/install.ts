// Puts builds into the build folder and takes them out, so that Lake finds the old build, no build or the new one at
// whatever moment we stop: the trace is the first to go and the last to come.

import {
  closeSync,
  existsSync,
  fstatSync,
  futimesSync,
  lstatSync,
  mkdirSync,
  openSync,
  readdirSync,
  renameSync,
  writeSync,
} from "node:fs";
import { join, relative, sep } from "node:path";
import { errorCode } from "../../protocol/support/error-code.js";
import { folderOf } from "../lake/outputs.js";
import type { Layout } from "../model/target.js";
import { attempt } from "../support/attempt.js";
import { removeFile, renameOver, temporaryPathIn } from "../support/files.js";
import { readStamp, type Stamp, settledSeconds, stampOf } from "../support/stamp.js";

export interface Installation {
  layout: Layout;
  traces: Record<string, string>;
  /** This run may have written the target already, which a folder's listing would not show. */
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
  /** A whole file under a temporary name in the right folder. */
  | { staged: string }
);

/** Files that Lake writes when it starts or ends a build of a target, and a time. */
export interface Touch {
  paths: string[];
  since: number;
}

/** This client dates its own files back, so they never count. */
export function isTouchedByLake({ paths, since }: Touch): boolean {
  return paths.some((path) => {
    const [, modified = 0, changed = 0] = attempt(() => readStamp(path)) ?? [];
    return modified >= since && changed - modified < 1000;
  });
}

/** The stamps of the new files, by kind. */
export interface Installed {
  stamps: Record<string, Stamp>;
  hashFiles: Record<string, Stamp>;
}

/** By kind, what each output's `.hash` file holds. */
export type HashTexts = Record<string, string>;

/** Writes under temporary names and then swaps, so a full disk costs the old build nothing. A failure leaves no such file. */
export function createInstaller() {
  // One listing for each folder is far cheaper than a score of failing deletions for each module.
  const listings = new Map<string, Set<string>>();

  /** Whether the folder, which this makes, held a file of this path's target when first seen. */
  function mayHaveFiles(path: string): boolean {
    const folder = folderOf(path);
    let families = listings.get(folder);
    if (families === undefined) {
      mkdirSync(folder, { recursive: true });
      families = new Set(readdirSync(folder).map(familyOf));
      listings.set(folder, families);
    }
    return families.has(familyOf(path.slice(folder.length + 1)));
  }

  /** Without `outputs`, those that are there stay, and only the traces are replaced. */
  function install(task: Installation, outputs: NewFile[] | undefined, hashTexts: HashTexts = {}): Installed {
    const { layout, traces, isRepeat } = task;
    const seconds = settledSeconds();
    const contents = new Map(outputs?.map((file) => [file.kind, file]));
    for (const kind in traces) contents.set(kind, { kind, bytes: Buffer.from(traces[kind] ?? "") });
    // Older Lakes accept outputs that have no trace, so the first output is the last of them to come.
    const paths = [...Object.entries(layout.outputs).reverse(), ...Object.entries(layout.traces)];
    const written: { kind: string; path: string; madeAt: string }[] = [];
    let mayHaveOld = isRepeat;
    try {
      prepareFolder(layout);
      for (const [kind, path] of paths) if (contents.has(kind) && mayHaveFiles(path)) mayHaveOld = true;
      for (const [kind, path] of paths) {
        const file = contents.get(kind);
        if (file === undefined) continue;
        const isDirect = "create" in file && !mayHaveOld;
        const madeAt = "staged" in file ? file.staged : isDirect ? path : temporaryPathIn(folderOf(path));
        if ("create" in file) file.create(madeAt);
        written.push({ kind, path, madeAt });
        if (!("bytes" in file)) continue;
        writeDated(madeAt, file.bytes, seconds, file.mode);
        file.onWritten?.(madeAt);
      }
      if (mayHaveOld) removeBuild(layout, outputs === undefined);
      for (const { madeAt, path } of written) if (madeAt !== path) renameOver(madeAt, path);
    } catch (error) {
      for (const { madeAt } of written) removeFile(madeAt);
      // Somebody has built it since the folder was listed.
      if (errorCode(error) === "EEXIST" && !mayHaveOld) return install({ ...task, isRepeat: true }, outputs, hashTexts);
      throw error;
    }
    const stamps: Record<string, Stamp> = {};
    for (const { kind, path } of written) stamps[kind] = readStamp(path) ?? [0, 0, 0, 0];
    return { stamps, hashFiles: writeHashFiles(layout, hashTexts, seconds) };
  }

  return { install };
}

/** What the names of one target's files share. In lower case, since the file system may ignore it. */
function familyOf(name: string): string {
  const dot = name.indexOf(".");
  return (dot < 0 ? name : name.slice(0, dot)).toLowerCase();
}

/** Makes the folder of a confined target. The build folder may be a link of the user's, but none in it is followed. */
export function prepareFolder({ confinedTo, traces }: Layout): void {
  if (confinedTo === undefined) return;
  mkdirSync(confinedTo, { recursive: true });
  let folder = confinedTo;
  for (const name of relative(confinedTo, folderOf(traces.trace)).split(sep).filter(Boolean)) {
    folder = join(folder, name);
    const stats = lstatSync(folder, { throwIfNoEntry: false });
    if (stats === undefined) mkdirSync(folder, { recursive: true });
    else if (!stats.isDirectory()) throw Object.assign(new Error(`${folder} is a link or a file`), { code: "ENOTDIR" });
  }
}

/** Deletes a build, its trace first. If its first output cannot go, the build stays whole. */
export function removeBuild(layout: Layout, keepsOutputs = false): void {
  if (process.platform === "win32" && !keepsOutputs) removeUnlessHeld(layout);
  const outputs = Object.values(layout.outputs);
  const old = [
    ...Object.values(layout.traces).reverse(),
    ...(keepsOutputs ? [] : outputs),
    ...outputs.map((path) => `${path}.hash`),
    ...layout.leftovers,
  ];
  // A deletion that fails costs an exception, and most would.
  for (const path of old) if (lstatSync(path, { throwIfNoEntry: false })) removeFile(path);
}

/**
 * Windows will not delete a file that another program has open, and an editor holds each import's `.olean` and library.
 * This deletes the trace and then the first output. If that is held, the trace comes back, and this throws.
 */
export function removeUnlessHeld({ outputs, traces: { trace } }: Layout): void {
  if (!existsSync(trace)) return;
  const aside = temporaryPathIn(folderOf(trace));
  renameSync(trace, aside);
  try {
    removeFile(Object.values(outputs)[0] ?? "");
  } catch (error) {
    renameSync(aside, trace);
    throw error;
  }
  removeFile(aside);
}

/** They need no temporary name: Lake does without one that is absent or empty, and so short a text is one write. */
function writeHashFiles({ outputs }: Layout, texts: HashTexts, seconds: number): Record<string, Stamp> {
  const stamps: Record<string, Stamp> = {};
  for (const [kind, text] of Object.entries(texts)) {
    try {
      const file = openSync(`${outputs[kind]}.hash`, "wx");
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
