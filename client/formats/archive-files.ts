import { LakeCacheError } from "../support/errors.js";

/** The outputs that are known by name. The parts of an `.olean` point into earlier parts, so the order matters. */
export const OUTPUT_KINDS = ["olean", "olean.server", "olean.private", "ir", "ir.sig", "ilean", "c", "bc"] as const;
/** One of those, or an output that a later Lean has added. */
export type OutputKind = string;

/** The order of a module's files: the known kinds, and then any others by name. */
export function compareKinds(a: string, b: string): number {
  const position = (kind: string) => {
    const index = (OUTPUT_KINDS as readonly string[]).indexOf(kind);
    return index < 0 ? OUTPUT_KINDS.length : index;
  };
  return position(a) - position(b) || Number(a > b) - Number(a < b);
}

/** One output of a module. `kind` is its suffix without the first dot: `olean`, `olean.private`, `ilean`, `c`. */
export interface ArchiveFile {
  kind: string;
  bytes: Uint8Array;
}

/** What an entry says of one file in its archive. */
export interface ExpectedFile {
  kind: string;
  size: number;
}

/** One file of a tarball. */
export interface Member {
  name: string;
  bytes: Uint8Array;
}

/** A member of this name, followed by a kind, holds that output as it is. */
export const PLAIN_PREFIX = "module.";

/** A member of this name, followed by an encoding's version, holds all the outputs. */
export const ENCODED_PREFIX = "outputs.v";
export const ENCODED_NAME = `${ENCODED_PREFIX}1`;

export function totalSize(files: ExpectedFile[]): number {
  return files.reduce((total, { size }) => total + size, 0);
}

export function describeFiles(files: ArchiveFile[]): ExpectedFile[] {
  return files.map(({ kind, bytes }) => ({ kind, size: bytes.length }));
}

export function badArchive(why: string, cause?: unknown): LakeCacheError {
  return new LakeCacheError("bad-archive", `The archive is not what its entry describes: ${why}.`, {
    hint: "Build the module with Lake, and ask the cache's administrator to purge the entry.",
    blame: "server",
    cause,
  });
}

export function unknownEncoding(encoding: string): LakeCacheError {
  return new LakeCacheError("unknown-encoding", `The archive uses encoding ${encoding}, from a later release.`, {
    hint: "Upgrade lake-cache.",
  });
}
