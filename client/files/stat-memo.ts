import { type MemoPlace, openMemoFile } from "./memo-file.js";
import { isSettled, type Stamp, stampsText } from "./stamp.js";

/** Remembers a text that was computed from a file's bytes, for as long as the file keeps its stamp. */
export interface StatMemo {
  /** How many files it knew when it was opened. */
  size: number;
  /** False spares the caller a `stat`. */
  mentions(path: string): boolean;
  get(path: string, stamp: Stamp): string | undefined;
  /** `stamp` must have been taken after the memo was opened, and before the bytes were read. */
  set(path: string, stamp: Stamp, text: string): void;
  save(): void;
}

export function openStatMemo(place: MemoPlace, name: string): StatMemo {
  const openedAt = Date.now();
  const file = openMemoFile(place, name);
  const { size } = file.all();
  return {
    size,
    mentions: (path) => size > 0 && file.get(path) !== undefined,
    get(path, stamp) {
      const prefix = stampsText([stamp]);
      const record = file.get(path);
      return record?.slice(0, prefix.length) === prefix ? record.slice(prefix.length) : undefined;
    },
    set(path, stamp, text) {
      if (isSettled(stamp, openedAt)) file.set(path, stampsText([stamp]) + text);
    },
    save: file.save,
  };
}
