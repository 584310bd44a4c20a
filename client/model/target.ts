// A target is something that Lake builds and traces: a module, or a single file such as a library. Everything that
// finds, moves, installs or keeps builds is written once, for targets of any kind.
import type { Package } from "../lake/workspace.js";

export interface Target {
  kind: Kind;
  package: Package;
  /** A module's name, or a file's path from its package's folder. */
  name: string;
}

/** What the pipeline needs to know of a kind of target in order to move its builds. */
export interface Kind {
  name: "module" | "file";
  /** The script that serves its codec on worker threads. */
  worker: URL;
  /** One build may be larger than all the others together, so it must not hold them up or crowd them out. */
  mayBeHuge: boolean;
  layoutOf(target: Target, files?: KindsOfFiles): Layout;
}

/** The files of a target's builds, which may be of more kinds than every such target has. */
export type KindsOfFiles = readonly { kind: string }[];

/** The paths that a build of a target may occupy. */
export interface Layout {
  /** By kind of file. The first is the file that other programs open. */
  outputs: Record<string, string>;
  /** By kind of file, in the order to write them: Lake believes a target built once `trace` is there. */
  traces: Record<string, string> & { trace: string };
  /** Files that Lake derives from the outputs, besides each one's `.hash`. */
  leftovers: string[];
  /** Present if an entry may have chosen the path. No link below this folder is then followed. */
  confinedTo?: string;
}

export const layoutOf = (target: Target, files?: KindsOfFiles): Layout => target.kind.layoutOf(target, files);

/** The same whenever the project is read. */
export const targetId = (target: Pick<Target, "package" | "name">): string => `${target.package.name}/${target.name}`;
