// All that is needed of a source's bytes, as one text: cheap to keep in a memo, and to pass between threads.
// It holds the digest, 1 for a module file or else 0, any includes as JSON, and on the next lines the imports.
import { isUtf8 } from "node:buffer";
import { errorMessage } from "../../../errors.js";
import type { Stamp } from "../../../files/stamp.js";
import type { Reason } from "../../model.js";
import { findIncludes, type Includes } from "./find-includes.js";
import { type Header, parseHeader } from "./parse-header.js";
import { createSourceBuffer, type SourceBuffer } from "./source-buffer.js";
import { textDigest } from "./text-digest.js";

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
