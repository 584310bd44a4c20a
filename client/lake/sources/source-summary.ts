// All that is needed of a source's bytes, as one text: cheap to keep in a memo, and to pass between threads.
// It holds the digest, 1 for a module file or else 0, any includes as JSON, and on the next lines the imports.
import { isUtf8 } from "node:buffer";
import { closeSync, constants, fstatSync, openSync, readFileSync } from "node:fs";
import { sha256 } from "../../../protocol/digest.js";
import { errorCode } from "../../../protocol/support/error-code.js";
import { errorMessage } from "../../support/errors.js";
import { readInto } from "../../support/files.js";
import { type Stamp, stampOf } from "../../support/stamp.js";
import type { Reason } from "../workspace.js";
import { type Header, parseHeader } from "./header.js";
import { findIncludes, INCLUDE_KEYWORD, type Includes } from "./includes.js";

export interface Source extends Header {
  digest: string;
  includes: Includes | undefined;
}

export type Summarised = { summary: string; stamp: Stamp } | Reason;

const DIGEST_LENGTH = 64;

let buffer: SourceBuffer | undefined;

export function summariseFile(path: string): Summarised {
  try {
    buffer ??= createSourceBuffer();
    const file = buffer.read(path);
    if (file === undefined) return { code: "no-source", message: `has no source file at ${path}` };
    const summary = summarise(file.bytes, buffer);
    return typeof summary === "string" ? { summary, stamp: file.stamp } : summary;
  } catch (error) {
    return { code: "unreadable-source", message: `has a source that cannot be read (${errorMessage(error)})` };
  }
}

export function parseSummary(summary: string): Source {
  const lineEnd = summary.indexOf("\n");
  return {
    digest: summary.slice(0, DIGEST_LENGTH),
    isModuleFile: summary[DIGEST_LENGTH] === "1",
    includes: lineEnd > DIGEST_LENGTH + 1 ? JSON.parse(summary.slice(DIGEST_LENGTH + 1, lineEnd)) : undefined,
    importLines: summary.slice(lineEnd + 1),
  };
}

function summarise(bytes: Buffer, buffer: SourceBuffer): string | Reason {
  if (!isUtf8(bytes) || bytes[0] === 0 || bytes[1] === 0) {
    return { code: "source-encoding", message: "has a source that is not UTF-8, as Lean requires; save it as UTF-8" };
  }
  if (bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf) {
    const message = "starts with a byte-order mark, which hides its imports from Lake; save it as UTF-8 without one";
    return { code: "source-encoding", message };
  }
  const header = parseHeader(bytes);
  if ("fault" in header) return { code: "bad-header", message: `has a header that Lake refuses (${header.fault})` };
  const includes = buffer.mentionsInclude(bytes) ? JSON.stringify(findIncludes(bytes.toString())) : "";
  // Unlike a template, `join` copies, so that the text which the imports were cut from can be freed.
  return [textDigest(bytes), header.isModuleFile ? "1" : "0", includes, "\n", header.importLines].join("");
}

/** Holds one source at a time, in WebAssembly's memory: a search by `Buffer` would cost half as much as hashing. */
interface SourceBuffer {
  /** The bytes are valid until the next call. Undefined when there is no such file. */
  read(path: string): { bytes: Buffer; stamp: Stamp } | undefined;
  /** Of the bytes that `read` last gave. */
  mentionsInclude(bytes: Buffer): boolean;
}

interface Scanner {
  memory: { buffer: ArrayBuffer; grow(pages: number): void };
  mayHoldInclude(length: number): number;
}

declare const WebAssembly: {
  Module: new (code: Uint8Array) => object;
  Instance: new (module: object) => { exports: Scanner };
};

const PAGE = 65_536;
/** How far the scanner reads past the end. */
const OVERRUN = 32;

export function createSourceBuffer(): SourceBuffer {
  const code = readFileSync(new URL("assembly.wasm", import.meta.url));
  const { memory, mayHoldInclude } = new WebAssembly.Instance(new WebAssembly.Module(code)).exports;
  let buffer = Buffer.from(memory.buffer);
  return {
    read(path) {
      const file = openIfThere(path);
      if (file === undefined) return undefined;
      try {
        const stats = fstatSync(file);
        if (!stats.isFile()) return undefined;
        const { size } = stats;
        if (size + OVERRUN > buffer.length) {
          memory.grow(Math.ceil((size + OVERRUN - buffer.length) / PAGE));
          buffer = Buffer.from(memory.buffer);
        }
        const length = readInto(buffer.subarray(0, size), file, 0);
        return { bytes: buffer.subarray(0, length), stamp: stampOf(stats) };
      } finally {
        closeSync(file);
      }
    },
    mentionsInclude: (bytes) => mayHoldInclude(bytes.length) !== 0 && bytes.includes(INCLUDE_KEYWORD),
  };
}

function openIfThere(path: string): number | undefined {
  try {
    // Without waiting, in case it is a named pipe.
    return openSync(path, constants.O_RDONLY | (constants.O_NONBLOCK ?? 0));
  } catch (error) {
    if (["ENOENT", "ENOTDIR", "EISDIR"].includes(errorCode(error) ?? "")) return undefined;
    throw error;
  }
}

const CARRIAGE_RETURN = 13;

/** SHA-256 with CRLF as LF. */
export function textDigest(bytes: Buffer): string {
  if (bytes.indexOf(CARRIAGE_RETURN) < 0) return sha256(bytes);
  return sha256(Buffer.from(bytes.toString("latin1").replaceAll("\r\n", "\n"), "latin1"));
}
