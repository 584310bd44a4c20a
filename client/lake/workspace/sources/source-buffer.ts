import { closeSync, constants, fstatSync, openSync, readFileSync } from "node:fs";
import { errorCode } from "../../../../protocol/support/error-code.js";
import { readInto } from "../../../files/read-range.js";
import { type Stamp, stampOf } from "../../../files/stamp.js";
import { INCLUDE_KEYWORD } from "./find-includes.js";

/** Holds one source at a time, in WebAssembly's memory: a search by `Buffer` would cost half as much as hashing. */
export interface SourceBuffer {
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
