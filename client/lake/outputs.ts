import { sep } from "node:path";
import { OUTPUT_KINDS, type OutputKind } from "../formats/archive-files.js";
import type { Module } from "./workspace.js";

export { OUTPUT_KINDS, type OutputKind };

/** In the order to write them: Lake believes a module built once `trace` is there. */
export const TRACE_KINDS = ["ir.trace", "trace"] as const;
export type TraceKind = (typeof TRACE_KINDS)[number];

/** A module's path without a suffix, in each of its two output folders. */
export interface OutputStems {
  lib: string;
  ir: string;
}

export function outputStems(module: Pick<Module, "package" | "parts">): OutputStems {
  const relative = module.parts.join(sep);
  return { lib: `${module.package.libDir}${sep}${relative}`, ir: `${module.package.irDir}${sep}${relative}` };
}

export function outputPath(stems: OutputStems, kind: OutputKind | TraceKind | "ltar"): string {
  if (kind.startsWith(IN_IR_DIR)) return `${stems.ir}.${suffixOf(kind)}`;
  const stem = kind === "c" || kind === "bc" || kind === "ltar" ? stems.ir : stems.lib;
  return `${stem}.${kind}`;
}

// An added output is one that a trace lists, as `HASH.SUFFIX`, and that is not among `OUTPUT_KINDS`. The trace does not
// say in which folder it lies, so its kind does: the suffix alone beside the `.olean`, and with this prefix beside the `.c`.
const IN_IR_DIR = "irdir.";

/** One word, or a part of a known output. More dots could reach the files of a module that has a dot in its name. */
const ADDED_SUFFIX = /^(?:(?:olean|ilean|ir)\.)?([a-z][a-z0-9]{0,15})$/;
/** The name that every object has, and the endings of Lake's other files, of sources, and of what a system loads or runs. */
const RESERVED_ENDINGS = new Set(
  `constructor olean ilean ir c bc trace hash ltar nobuild rsp json tmp lean toml
  o obj export noexport a lib so dylib dll exe com bat cmd`.split(/\s+/),
);

/** Whether a suffix from a trace or an entry, which may be anybody's text, is safe to write after a module's stem. */
export function isAddedSuffix(suffix: string): boolean {
  const ending = ADDED_SUFFIX.exec(suffix)?.[1];
  // The `.server` of a module named «A.olean» would be the `.olean.server` of `A`.
  const isPartOfKnown = OUTPUT_KINDS.some((kind) => kind === suffix || kind.endsWith(`.${suffix}`));
  return ending !== undefined && !RESERVED_ENDINGS.has(ending) && !isPartOfKnown;
}

export const suffixOf = (kind: OutputKind) => (kind.startsWith(IN_IR_DIR) ? kind.slice(IN_IR_DIR.length) : kind);
export const isAddedKind = (kind: string) => !isKnownKind(kind) && isAddedSuffix(suffixOf(kind));
export const isKnownKind = (kind: string) => (OUTPUT_KINDS as readonly string[]).includes(kind);

/** The kinds that an added output with this suffix may have. */
export const kindsWithSuffix = (suffix: string) => [suffix, IN_IR_DIR + suffix];

/** Of a stem or an output's path. These are normalised, so it needs none of `dirname`'s care. */
export function folderOf(path: string): string {
  return path.slice(0, path.lastIndexOf(sep));
}
