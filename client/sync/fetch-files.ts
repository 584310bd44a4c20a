// Downloads and installs the chosen results of file targets, executables last, and records each one.
import { existsSync } from "node:fs";
import type { EntryFile } from "../../protocol/entry.js";
import { errorCode } from "../../protocol/support/error-code.js";
import { installFile, prepareFolder } from "../checkout/install-file.js";
import type { BuildRecord, Incoming } from "../checkout/records.js";
import type { FileStore } from "../checkout/sharing.js";
import { badArchive } from "../formats/archive-files.js";
import { isBadArchive, type PieceCoder, unpackFile } from "../formats/file-archive.js";
import { createPiecePool } from "../formats/piece-pool.js";
import { type FileStep, fileSteps } from "../kinds/file/planner.js";
import type { FileTarget } from "../kinds/file/target.js";
import { traceDigest } from "../kinds/module/disk/read-build.js";
import { reasonFor } from "../kinds/module/explain.js";
import type { Restoration } from "../kinds/module/planner.js";
import type { Reason } from "../lake/workspace.js";
import type { RunOptions } from "../settings/run-options.js";
import type { Settings } from "../settings/settings.js";
import type { KeptFile } from "../store/kept-files.js";
import { createPackWriter, findStoredArchives, markUsed, storeArchiveFile } from "../store/packs.js";
import { errorMessage, LakeCacheError } from "../support/errors.js";
import { removeFile, temporaryPathIn } from "../support/files.js";
import { groupBy } from "../support/group-by.js";
import { fileSlices, type Slices } from "../support/slices.js";
import type { EntrySource } from "./entry-source.js";
import { isKept, originOf } from "./origins.js";

interface Context {
  source: EntrySource;
  store: FileStore;
  settings: Settings;
  options: RunOptions;
}

type Filler = (write: (bytes: Uint8Array) => void) => boolean | Promise<boolean>;

/** A larger archive goes to disk as it arrives. */
const IN_MEMORY_BYTES = 8 * 1024 * 1024;

const IN_THE_WAY = { code: "file-in-the-way", message: "a file that Lake has not traced is in its place" };

/** A result is tried once, and the plan is then made again: what rests on one that failed may be of no use. */
export async function fetchFiles(run: Restoration, context: Context): Promise<void> {
  const pool = createPiecePool(context.options.signal);
  try {
    for (let steps = fileSteps(run); steps.length > 0; steps = fileSteps(run)) {
      const first = steps.filter(({ target }) => target.kind !== "executable");
      context.source.keep([...(run.files.listings ?? []), ...steps.map(({ entry }) => entry)]);
      await carryOut(first.length > 0 ? first : steps, run, context, pool.code);
    }
  } finally {
    void pool.close();
  }
}

async function carryOut(steps: FileStep[], run: Restoration, context: Context, code: PieceCoder): Promise<void> {
  const { source, store, settings, options } = context;
  const { files, records } = run;
  const incoming = new Map(steps.map((step) => [step.target, incomingOf(step, settings)]));
  const open = new Set(steps);

  function finish(step: FileStep, fault?: Reason): void {
    const { target, result } = step;
    open.delete(step);
    files.offered.set(target, files.offered.get(target)?.filter(({ entry }) => entry !== step.entry) ?? []);
    if (fault === undefined) {
      files.onDisk.set(target, { ...result, inPlace: true });
      files.written.add(target);
      // Lake may now accept the modules that load it.
      run.checked.clear();
    } else files.faults.set(target, fault);
    options.onProgress?.({
      phase: "restoring",
      done: steps.length - open.size,
      total: steps.length,
      bytes: source.bytes(),
    });
  }

  /** False if the archive is not the entry's. */
  function unpack(step: FileStep, bytes: Slices): Promise<boolean> {
    const [{ file }, { archive }] = [step.result, step.entry.body];
    return install(step, archive, async (write) => {
      const digests = await unpackFile(bytes, file, write, code);
      return digests.file === file.sha256 && digests.archive === archive.digest;
    });
  }

  async function installKept(step: FileStep): Promise<void> {
    const kept = findKept(step, store);
    if (kept && (await install(step, kept.archive, (write) => store.keptFiles.read(step.result.file, write)))) return;
    if (isKept(step.entry)) finish(step, reasonFor("archive-gone"));
  }

  /** False if `fill` finds that it has not written the entry's file. `archive` is one that is known to hold that. */
  async function install(step: FileStep, archive: BuildRecord["archive"], fill: Filler): Promise<boolean> {
    const { target, result, entry } = step;
    const { file, output } = result;
    options.signal?.throwIfAborted();
    try {
      // Without a `.hash` file, Lake would read all of an executable into memory to make one.
      const hash = target.kind === "executable" ? result.trace.spelledOutput : undefined;
      const written = { trace: entry.body.traces.trace ?? "", executable: output.executable, hash };
      const stamp = await installFile(target, written, async (write) => {
        if (!(await fill(write))) throw badArchive("it holds another file");
      });
      const { oleanDigest: _, ...known } = incoming.get(target) as Incoming;
      const seen = { files: [file], byteHashes: {}, stamps: { file: stamp }, readAt: Date.now() };
      records.set(target, { ...known, ...seen, output, archive, buildMs: entry.body.buildMs });
      finish(step);
    } catch (error) {
      if (isBadArchive(error)) return false;
      cannotWrite(step, error);
    }
    return true;
  }

  /** A full disk costs only this file too: it may be far larger than the rest. */
  function cannotWrite(step: FileStep, error: unknown): void {
    options.signal?.throwIfAborted();
    if (errorCode(error) === undefined || error instanceof LakeCacheError) throw error;
    options.onWarning?.(`Cannot write ${step.target.name}: ${errorMessage(error)}. It is left to Lake.`);
    finish(step, { code: "cannot-write", message: `it cannot be written: ${errorMessage(error)}` });
  }

  async function installLarge(step: FileStep): Promise<void> {
    const { archive } = step.entry.body;
    let path: string | undefined;
    try {
      path = temporaryPathIn(prepareFolder(step.target));
      const fault = await source.downloadToFile(archive, path);
      if (fault !== undefined || !(await unpack(step, fileSlices(path, archive.size)))) {
        finish(step, reasonFor(fault ?? "archive-damaged"));
      } else if (archive.size <= settings.maxStoreBytes / 2) storeArchiveFile(settings.home, archive, path);
    } catch (error) {
      cannotWrite(step, error);
    } finally {
      if (path !== undefined) removeFile(path);
    }
  }

  async function installSmall(small: FileStep[]): Promise<void> {
    const byDigest = groupBy(small, digestOf);
    const packs = createPackWriter(settings.home, settings.maxStoreBytes);
    const archives = small.map(({ entry }) => entry.body.archive);
    await source
      .download(archives, async (digest, bytes) => {
        if (typeof bytes !== "string") packs.add(digest, bytes);
        for (const step of byDigest.get(digest) ?? []) {
          if (typeof bytes === "string") finish(step, reasonFor(bytes));
          else if (!(await unpack(step, bytes))) finish(step, reasonFor("archive-damaged"));
        }
      })
      .finally(packs.finish);
  }

  for (const step of steps) {
    if (!isInTheWay(step.target, run)) continue;
    finish(step, IN_THE_WAY);
    incoming.delete(step.target);
  }
  try {
    const failures = records.announce(incoming);
    for (const step of open) if (failures.has(step.target)) cannotWrite(step, failures.get(step.target));
    for (const step of open) await installKept(step);
    const stored = findStoredArchives(settings.home, [...open].map(digestOf));
    for (const step of open) {
      for (const copy of stored.get(digestOf(step)) ?? []) {
        const archive = markUsed(copy.pack) && fileSlices(copy.pack, copy.size, copy.start);
        if (archive && (await unpack(step, archive))) break;
      }
    }
    const bySize = groupBy([...open], ({ entry }) => entry.body.archive.size > IN_MEMORY_BYTES);
    await installSmall(bySize.get(false) ?? []);
    for (const step of bySize.get(true) ?? []) await installLarge(step);
  } finally {
    // A write that broke off may have left the file.
    for (const { target } of steps) if (!isWithoutTrace(target)) records.withdraw(target);
  }
}

/** A build that was made here, of the very file that the step installs. */
export function findKept({ target, result }: FileStep, { keptFiles }: FileStore): KeptFile | undefined {
  const isSame = ({ sha256, size }: EntryFile) => sha256 === result.file.sha256 && size === result.file.size;
  return keptFiles.under(target.ownKey).find(({ body }) => body.files.every(isSame));
}

const digestOf = ({ entry }: FileStep) => entry.body.archive.digest;

/** An entry chooses a custom target's name, so the file there may be one that another target wrote on the side. */
function isInTheWay(target: FileTarget, { records }: Restoration): boolean {
  const isOurs = records.find(target) ?? records.findIncoming(target);
  return target.kind === "custom" && !isOurs && isWithoutTrace(target);
}

const isWithoutTrace = ({ path }: FileTarget) => existsSync(path) && !existsSync(`${path}.trace`);

function incomingOf({ target, result, entry }: FileStep, settings: Settings): Incoming {
  return {
    oleanDigest: result.file.sha256,
    traceDigest: traceDigest(entry.body.traces.trace ?? ""),
    untraced: target.ownKey,
    pins: "",
    origin: originOf(entry, settings),
  };
}
