import { mkdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { sha256 } from "../../protocol/digest.js";
import { readCheckedText, writeCheckedText } from "./checked-files.js";
import { isSettled, type Stamp, stampsText } from "./stamp.js";

/** In the local store. Each memo carries a version in its own name. */
export const MEMOS_FOLDER = "memos";

/** Where one checkout's memos live. */
export interface MemoPlace {
  /** The local store's folder. */
  home: string;
  /** The workspace's root. */
  root: string;
  /** Use memos, and write none. */
  readOnly: boolean;
}

interface MemoFile<Value> {
  get(id: string): Value | undefined;
  set(id: string, value: Value): void;
  save(): void;
}

const SEPARATOR = "\0";

/**
 * Texts that only save work, so a memo that is damaged, or cannot be read or written, is simply an empty one.
 * Put a version in `name` (`sources-1`), and raise it when the texts or their meaning change.
 */
export function openMemoFile(place: MemoPlace, name: string): MemoFile<string> {
  const path = join(place.home, MEMOS_FOLDER, `${sha256(place.root).slice(0, 32)}-${name}`);
  const records = readRecords(path);
  let changed = false;
  return {
    get: (id) => records.get(id),
    set(id, text) {
      if (id.includes(SEPARATOR) || text.includes(SEPARATOR)) return;
      records.set(id, text);
      changed = true;
    },
    save() {
      if (!changed || place.readOnly) return;
      try {
        writeRecords(path, records);
        changed = false;
      } catch {
        // The next run hashes again.
      }
    },
  };
}

/** For records that are too few or too involved to be worth a text of their own. */
export function openJsonMemo<Value>(place: MemoPlace, name: string): MemoFile<Value> {
  const file = openMemoFile(place, name);
  return {
    get(id) {
      const text = file.get(id);
      return text === undefined ? undefined : JSON.parse(text);
    },
    set: (id, value) => file.set(id, JSON.stringify(value)),
    save: file.save,
  };
}

function readRecords(path: string): Map<string, string> {
  const records = new Map<string, string>();
  const fields = readCheckedText(path)?.split(SEPARATOR) ?? [];
  for (let at = 0; at < fields.length; at += 2) records.set(fields[at] ?? "", fields[at + 1] ?? "");
  return records;
}

function writeRecords(path: string, records: Map<string, string>): void {
  const fields: string[] = [];
  records.forEach((text, id) => void fields.push(id, text));
  mkdirSync(dirname(path), { recursive: true });
  writeCheckedText(path, [fields.join(SEPARATOR)]);
}

/** Remembers a text that was computed from a file's bytes, for as long as the file keeps its stamp. */
export interface StatMemo {
  get(path: string, stamp: Stamp): string | undefined;
  /** `stamp` must have been taken after the memo was opened, and before the bytes were read. */
  set(path: string, stamp: Stamp, text: string): void;
  save(): void;
}

export function openStatMemo(place: MemoPlace, name: string): StatMemo {
  const openedAt = Date.now();
  const file = openMemoFile(place, name);
  return {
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
