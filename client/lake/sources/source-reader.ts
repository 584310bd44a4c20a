// Reads what keys need of a source: its digest, its header, and the files that it includes.

import { isUtf8 } from "node:buffer";
import { readFileSync } from "node:fs";
import { sha256 } from "../../../protocol/digest.js";
import { errorMessage } from "../../support/errors.js";
import { type MemoPlace, openStatMemo } from "../../support/memo.js";
import { readStamp } from "../../support/stamp.js";
import type { Reason } from "../workspace.js";
import { mentionsEffect } from "./effects.js";
import { type Header, parseHeader } from "./header.js";
import { findIncludes, INCLUDE_KEYWORD, type Includes } from "./includes.js";

export interface Source extends Header {
  digest: string;
  includes?: Includes;
  /** It names one of Lean's primitives for files, variables or processes, if only in a comment. */
  mentionsEffect?: true;
}

export interface SourceReader {
  read(path: string): Source | Reason;
  /** Remembers what was read, for as long as each file stays as it is. */
  save(): void;
}

export function openSourceReader(place: MemoPlace): SourceReader {
  const memo = openStatMemo(place, "sources-5");

  function read(path: string): Source | Reason {
    try {
      const stamp = readStamp(path);
      if (stamp === undefined) return { code: "no-source", message: `has no source file at ${path}` };
      const known = memo.get(path, stamp);
      if (known !== undefined) return JSON.parse(known);
      const source = parseSource(readFileSync(path));
      if (!("code" in source)) memo.set(path, stamp, JSON.stringify(source));
      return source;
    } catch (error) {
      return { code: "unreadable-source", message: `has a source that cannot be read (${errorMessage(error)})` };
    }
  }

  return { read, save: memo.save };
}

function parseSource(bytes: Buffer): Source | Reason {
  if (!isUtf8(bytes) || bytes[0] === 0 || bytes[1] === 0) {
    return { code: "source-encoding", message: "has a source that is not UTF-8, as Lean requires; save it as UTF-8" };
  }
  if (bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf) {
    const message = "starts with a byte-order mark, which hides its imports from Lake; save it as UTF-8 without one";
    return { code: "source-encoding", message };
  }
  const header = parseHeader(bytes);
  if ("fault" in header) return { code: "bad-header", message: `has a header that Lake refuses (${header.fault})` };
  const includes = bytes.includes(INCLUDE_KEYWORD) ? findIncludes(bytes.toString()) : undefined;
  return {
    ...header,
    digest: textDigest(bytes),
    includes,
    mentionsEffect: mentionsEffect(bytes.toString("latin1")) || undefined,
  };
}

const CARRIAGE_RETURN = 13;

/** A text as Lake hashes it: with CRLF as LF. */
export function withUnixLines(bytes: Buffer): Buffer {
  return bytes.includes(CARRIAGE_RETURN)
    ? Buffer.from(bytes.toString("latin1").replaceAll("\r\n", "\n"), "latin1")
    : bytes;
}

export const textDigest = (bytes: Buffer) => sha256(withUnixLines(bytes));
