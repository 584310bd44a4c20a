// The builds of file targets that were made on this machine. One small file lists those of each own key, or the names
// in one group. The files themselves are copies, since a linker or a custom target may write into its output.
import { createHash } from "node:crypto";
import { closeSync, constants, copyFileSync, existsSync, mkdirSync, openSync } from "node:fs";
import { join } from "node:path";
import type { EntryBody, EntryFile } from "../../protocol/entry.js";
import { totalSize } from "../formats/archive-files.js";
import { attempt } from "../support/attempt.js";
import { readCheckedJson, writeCheckedJson } from "../support/checked-files.js";
import { namesIn, readInto, removeFile, renameOver, temporaryPathIn } from "../support/files.js";
import { readStamp, type Stamp, sameStamp } from "../support/stamp.js";
import { type KeptBuild, MAX_BUILDS } from "./kept-builds.js";
import { markUsed } from "./packs.js";

/** In the local store. The number is the version of what is inside. */
export const FILE_BUILDS_FOLDER = "file-builds-1";

export interface KeptFile extends Pick<KeptBuild, "origin" | "archive"> {
  body: Omit<EntryBody, "archive">;
}

export interface KeptFiles {
  /** Under an own key, or the key of a listing. The latest first, and only those whose file is there. */
  under(key: string): KeptFile[];
  /** Copies a build's file in, unless it has changed since `stamp` or there is no room. Returns whether it is there. */
  takeIn(file: EntryFile, from: string, stamp: Stamp | undefined): boolean;
  /** It takes the place of one with the same key. */
  add(build: KeptFile): void;
  /** False if the file is gone or damaged. What was written must then be thrown away. */
  read(file: EntryFile, write: (bytes: Uint8Array) => void): boolean;
}

/** The builds of one large executable must not push everything else out of the store. */
const SHARE_OF_CAP = 1 / 4;
const PIECE_BYTES = 1024 * 1024;

export function openKeptFiles(home: string, maxStoreBytes: number): KeptFiles {
  const folder = join(home, FILE_BUILDS_FOLDER);
  const names = new Set(namesIn(folder));
  const listName = (key: string) => key.slice(0, 32);
  const pathOf = ({ sha256 }: EntryFile) => join(folder, sha256);
  const targetBytes = maxStoreBytes * SHARE_OF_CAP;

  function under(key: string): KeptFile[] {
    const list = (names.has(listName(key)) && readCheckedJson<KeptFile[]>(join(folder, listName(key)))) || [];
    return list.filter(({ body }) => body.listing || body.files.every((file) => existsSync(pathOf(file))));
  }

  return {
    under,
    takeIn(file, from, stamp) {
      if (file.size > targetBytes) return false;
      const temporary = temporaryPathIn(folder);
      attempt(() => {
        mkdirSync(folder, { recursive: true });
        if (!existsSync(pathOf(file))) {
          copyFileSync(from, temporary, constants.COPYFILE_FICLONE);
          if (stamp && sameStamp(stamp, readStamp(from))) renameOver(temporary, pathOf(file));
        }
      });
      attempt(() => removeFile(temporary));
      return markUsed(pathOf(file));
    },
    add(build) {
      const key = build.body.ownKey ?? build.body.key;
      const all = [build, ...under(key).filter(({ body }) => body.key !== build.body.key)];
      const filesOf = (builds: KeptFile[]) => builds.flatMap(({ body }) => body.files);
      const list = all.filter((_, at) => at < MAX_BUILDS && totalSize(filesOf(all.slice(0, at + 1))) <= targetBytes);
      writeCheckedJson(join(folder, listName(key)), list);
      names.add(listName(key));
      const listed = new Set(filesOf(list).map(pathOf));
      for (const path of filesOf(all).map(pathOf)) if (!listed.has(path)) attempt(() => removeFile(path));
    },
    read(file, write) {
      const descriptor = attempt(() => openSync(pathOf(file), "r"));
      if (descriptor === undefined) return false;
      const [digest, piece] = [createHash("sha256"), Buffer.alloc(Math.min(file.size, PIECE_BYTES))];
      try {
        for (let start = 0; start < file.size; start += piece.length) {
          const bytes = piece.subarray(0, readInto(piece, descriptor, start));
          digest.update(bytes);
          write(bytes);
        }
      } finally {
        closeSync(descriptor);
      }
      const isSound = digest.digest("hex") === file.sha256;
      if (isSound) markUsed(pathOf(file));
      else attempt(() => removeFile(pathOf(file)));
      return isSound;
    },
  };
}
