import type { Import, Module, Workspace } from "../model.js";
import type { Exported } from "./import-hashes.js";
import type { Hash } from "./lake-hash.js";

/** A module whose trace is to be checked, with what is known of the disk. */
export interface Subject {
  workspace: Workspace;
  module: Module;
  /** Of the Lean that built it, where its `.olean` tells. */
  minor: number | undefined;
  /** What Lake hashes for the toolchain. */
  githash: string | undefined;
  sourceHash: Hash;
  /** Has each of its imports that is built. */
  exported: ReadonlyMap<Module, Exported>;
  /** Whether Lake's way of hashing its imports is known for certain, so that a mismatch is no mistake of ours. */
  isFormulaEstablished: boolean;
}

/** Whether the importer's key takes this import by its package's pinned revision, and not by its source. */
export function isOnPin(importer: Module, imported: Module): boolean {
  return imported.package.kind === "git" && imported.package !== importer.package;
}

/** Up to Lean 4.22, a repeated import is hashed once. */
export function withoutRepeats(imports: Import[]): Import[] {
  const seen = new Set<string>();
  return imports.filter(({ name }) => !seen.has(name) && seen.add(name));
}

/** Whether our formulas have been held against all that this Lean 4 version hashes, from 4.23. */
export function isExaminedMinor(minor: number): boolean {
  return minor >= 23 && (minor <= 31 || minor === 33);
}
