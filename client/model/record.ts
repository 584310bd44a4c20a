// A record says what a checkout knows of one target's files: what they are, what they were made from, and who made
// them. The first part saves reading them again. The rest cannot be read from them at all.
import type { EntryFile, EntryOutput } from "../../protocol/entry.js";
import type { HexHash } from "../lake/hash.js";
import type { TraceFacts } from "../lake/traces/facts.js";
import type { OutputHashes } from "../lake/traces/input-hashes.js";
import type { Stamp } from "../support/stamp.js";
import type { Archive } from "./build.js";
import type { Origin } from "./origin.js";

/** What the files of one build are. */
export interface BuildFiles {
  /** In the order of the target's layout. */
  files: EntryFile[];
  /** Lake's hash of each file's bytes, which some versions mix once more. */
  byteHashes: OutputHashes;
  traceDigest: string;
  /** By kind, the traces included. Each was taken after `readAt`, and before its file was read. */
  stamps: Record<string, Stamp>;
  readAt: number;
}

/** What the files of a build do not show. */
export interface Provenance {
  origin: Origin;
  /** Names the inputs that Lake does not trace, as they were when it was built. */
  untraced: string;
  /** Names the pins that a module was built under. */
  pins: string;
  /** Version 1 did not say what a compiled build inherits. That is added when its imports are next at hand. */
  lacksInheritance?: true;
  /** The native libraries that Lean loaded for a module and that Lake does not trace, each with its digest. */
  loaded?: Record<string, string>;
  /** It was made for another commit. */
  foundByOwnKey?: true;
}

/**
 * Lake notices none of these faults. An `unproven` build was not watched, and its inputs may have changed since it began:
 * it serves the checkout that made it, as with Lake alone, and goes no further.
 */
export type Verdict = "sound" | "unproven" | "edited-while-built" | "mixed-imports" | "other-inputs" | "changed-output";

export interface BuildRecord extends BuildFiles, Provenance {
  verdict: Verdict;
  /** Lake made it in place of another build, which this client had installed at this time. */
  displaces?: number;
  /** Its files were deleted for Lake to build them again. */
  isRemoved?: true;
  /** By kind, the stamps of the `.hash` files that were found to be right. */
  hashFiles?: Record<string, Stamp>;
  /** An archive that this client has seen decode to these very files. No upload names any other. */
  archive?: Archive;
  /** How long it took to build, where that was observed. */
  buildMs?: number;

  /** Of a file target. */
  output?: EntryOutput;
  /** What a module's trace says, once that has been read. */
  facts?: TraceFacts;
  /** Lake's hash of the source that has this digest. */
  source?: [digest: string, hash: HexHash];
  /** Under this key, Lake accepts the module beside these builds of its imports. */
  accepted?: { key: string; build: string; importBuilds: (string | null)[] };
}
