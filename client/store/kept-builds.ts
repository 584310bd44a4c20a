// The builds that this machine has had, with their files among the shared ones. One small file lists those of each
// module. It is named by the module and not by a key, because a build is often first seen after its source has gone.
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { sha256 } from "../../protocol/digest.js";
import type { EntryBody } from "../../protocol/entry.js";
import type { OleanHeader } from "../lake/traces/olean-header.js";
import type { RecordedInputs } from "../lake/traces/recorded-inputs.js";
import type { Module } from "../lake/workspace.js";
import { readCheckedJson, writeCheckedJson } from "../support/checked-files.js";
import { namesIn } from "../support/files.js";

/** In the local store. The number is the version of what is inside. */
export const BUILDS_FOLDER = "builds-1";

/** Whose word a build rests on. One that was made here has the least trusted of the downloads below it, if any. */
export interface KeptOrigin {
  builtHere?: true;
  /** See `cacheId`. */
  cache?: string;
  scope?: string;
  /** The trusted keys whose signatures were checked, with spaces between. */
  signer?: string;
}

export interface KeptBuild extends Pick<EntryBody, "files" | "traces" | "build" | "imports" | "buildMs"> {
  /** Equal for builds with the same files, input hash and untraced inputs. */
  id: string;
  origin: KeptOrigin;
  /** Another tool put it in the build folder, as Mathlib's client does, so nobody here has checked a signature. */
  isForeign?: boolean;
  untraced: string;
  header: OleanHeader;
  /** Only if it and all below it were shown to come from the sources of that key. */
  key?: string;
  pins?: string;
  /** Only if its own source was still there. */
  ownKey?: string;
  /** What its trace says of the source and the settings. */
  inputs?: RecordedInputs;
  /** As in a record. */
  archive?: EntryBody["archive"];
}

/** For each target. It bounds what a look-up reads; the cap bounds the files. */
export const MAX_BUILDS = 32;

export interface KeptBuilds {
  /** The latest first. */
  of(module: Module): KeptBuild[];
  /** Of two runs that add to one module at one moment, one may lose its build. */
  add(module: Module, build: KeptBuild, replaced: KeptBuild | undefined): void;
}

export function openKeptBuilds(home: string): KeptBuilds {
  const folder = join(home, BUILDS_FOLDER);
  const names = new Set(namesIn(folder));
  const lists = new Map<Module, KeptBuild[]>();
  const nameOf = (module: Module) => sha256(`${module.package.declaredName}\n${module.name}`).slice(0, 32);

  function of(module: Module): KeptBuild[] {
    let list = lists.get(module);
    if (list === undefined) {
      const name = names.size > 0 ? nameOf(module) : "";
      list = (names.has(name) && readCheckedJson<KeptBuild[]>(join(folder, name))) || [];
      lists.set(module, list);
    }
    return list;
  }

  return {
    of,
    add(module, build, replaced) {
      const list = [build, ...of(module).filter((other) => other !== replaced)].slice(0, MAX_BUILDS);
      lists.set(module, list);
      mkdirSync(folder, { recursive: true });
      writeCheckedJson(join(folder, nameOf(module)), list);
    },
  };
}
