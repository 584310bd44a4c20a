// Moves version 1 of the kept builds, which had a folder for modules and another for file targets, into today's lists.
import { existsSync, mkdirSync, renameSync, rmdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { sha256 } from "../../protocol/digest.js";
import type { EntryBody } from "../../protocol/entry.js";
import { isSyntheticText } from "../lake/traces/trace.js";
import type { KeptBuild } from "../model/build.js";
import type { Downloaded, Origin } from "../model/origin.js";
import { attempt } from "../support/attempt.js";
import { readCheckedJson, writeCheckedText } from "../support/checked-files.js";
import { namesIn, removeFile } from "../support/files.js";
import { storedPath } from "./verified-stats.js";

export const FOLDERS_1 = ["builds-1", "file-builds-1"] as const;

export const listName = (owner: string, target: string) => sha256(`${owner}\n${target}`).slice(0, 32);

/** With `builtHere`, the other fields are those of the downloads below it. `signer` has spaces between several keys. */
export interface Origin1 extends Partial<Pick<Downloaded, "cache" | "scope" | "signer">> {
  builtHere?: true;
}

export function upgradeOrigin({ builtHere, cache, scope, signer }: Origin1): Origin {
  const signers = signer?.split(" ") ?? [undefined];
  const on = cache && scope ? signers.map((signer): Downloaded => ({ type: "downloaded", cache, scope, signer })) : [];
  return builtHere ? { type: "compiled", at: 0, on } : (on[0] ?? { type: "unknown" });
}

type Kept1 = Omit<KeptBuild, "origin"> & { origin: Origin1 };
type Module1 = Kept1 & NonNullable<KeptBuild["module"]> & { isForeign?: boolean };
type File1 = Pick<Kept1, "origin" | "archive"> & { body: Omit<EntryBody, "archive"> };

/** A list that cannot be moved, as in a read-only store, stays for the next run. */
export function upgradeBuilds(home: string, into: string): void {
  function append(name: string, builds: KeptBuild[]): void {
    // A hit in Lake's artifact cache has lost its warnings.
    const whole = builds.filter(({ traces }) => !isSyntheticText(traces.trace));
    const list = [...(readCheckedJson<KeptBuild[]>(join(into, name)) ?? []), ...whole];
    mkdirSync(into, { recursive: true });
    writeCheckedText(join(into, name), [JSON.stringify(list)]);
  }

  function moveModules(path: string, name: string): void {
    const builds = (readCheckedJson<Module1[]>(path) ?? []).map((old): KeptBuild => {
      const { untraced, header, inputs, pins, isForeign, origin, ...build } = old;
      const module = { untraced, header, inputs, pins };
      return { ...build, module, origin: isForeign ? { type: "brought", by: "mathlib" } : upgradeOrigin(origin) };
    });
    append(name, builds);
  }

  function moveFiles(path: string, name: string): void {
    if (name.length === 64) {
      mkdirSync(dirname(storedPath(home, name)), { recursive: true });
      renameSync(path, storedPath(home, name));
    }
    for (const { body, origin, archive } of readCheckedJson<File1[]>(path) ?? []) {
      const { version, package: owner, module, inputs, ...kept } = body;
      const build = {
        ...kept,
        files: body.listing ? [] : body.files,
        id: body.key,
        origin: upgradeOrigin(origin),
        archive,
      };
      append(listName(owner, module), [build]);
    }
  }

  for (const [index, move] of [moveModules, moveFiles].entries()) {
    const folder = join(home, FOLDERS_1[index] ?? "");
    if (!existsSync(folder)) continue;
    for (const name of namesIn(folder).filter((it) => /^([0-9a-f]{32}){1,2}$/.test(it))) {
      attempt(() => {
        move(join(folder, name), name);
        removeFile(join(folder, name));
      });
    }
    attempt(() => rmdirSync(folder));
  }
}
