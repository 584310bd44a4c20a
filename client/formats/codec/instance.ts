import { readFileSync } from "node:fs";
import { LakeCacheError } from "../../support/errors.js";

/** The exports of assembly/index.ts. Addresses come back as signed numbers. */
interface Codec {
  memory: { buffer: ArrayBuffer };
  isOutOfMemory: { value: number };
  reset(contentBytes: number): void;
  reserve(size: number): number;
  encodeFile(file: number, size: number, isText: boolean): void;
  finishWriting(): void;
  streamStart(index: number): number;
  streamLength(index: number): number;
  startReading(streams: number, symbolBytes: number, bitBytes: number, literalBytes: number): void;
  decodeFile(size: number): number;
  finishReading(): void;
}

declare const WebAssembly: {
  Module: new (bytes: Uint8Array) => object;
  Instance: new (module: object) => { exports: Codec };
  RuntimeError: new () => Error;
};

/** WebAssembly's memory never shrinks, so an instance that one huge module has grown is let go. */
const MAX_KEPT_BYTES = 96 * 1024 * 1024;

let compiled: object | undefined;
let kept: Codec | undefined;

/** Runs `work` on a freshly reset codec. An instance that has failed is never used again. */
export function withCodec<Result>(contentBytes: number, work: (codec: Codec) => Result): Result {
  compiled ??= new WebAssembly.Module(readFileSync(new URL("assembly.wasm", import.meta.url)));
  const codec = kept ?? new WebAssembly.Instance(compiled).exports;
  kept = undefined;
  try {
    codec.reset(contentBytes);
    const result = work(codec);
    if (codec.memory.buffer.byteLength <= MAX_KEPT_BYTES) kept = codec;
    return result;
  } catch (cause) {
    throw codec.isOutOfMemory.value ? outOfMemory(cause) : cause;
  }
}

/** The way out is in the message, which is all that reaches the main thread from a worker. */
function outOfMemory(cause: unknown): LakeCacheError {
  const message = "There is not enough memory to pack or unpack a module. Free some, then run the command again.";
  return new LakeCacheError("out-of-memory", message, { cause });
}

/** Valid until the codec next allocates. */
export function view(codec: Codec, address: number, length: number): Uint8Array {
  return new Uint8Array(codec.memory.buffer, address >>> 0, length);
}

/** Whether the codec itself gave up, as opposed to something going wrong around it. */
export function isTrap(error: unknown): boolean {
  return error instanceof WebAssembly.RuntimeError;
}
