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

type FileKind = OutputKind | TraceKind | "ltar";

export function outputPath(stems: OutputStems, kind: FileKind): string {
  const stem = kind === "c" || kind === "bc" || kind === "ltar" ? stems.ir : stems.lib;
  return `${stem}.${kind}`;
}

/** Of a stem or an output's path. These are normalised, so it needs none of `dirname`'s care. */
export function folderOf(path: string): string {
  return path.slice(0, path.lastIndexOf(sep));
}
