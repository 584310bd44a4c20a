import { type ArchiveFile, describeFiles, type ExpectedFile, totalSize } from "../archive-files.js";
import { view, withCodec } from "./instance.js";

const TEXT_KINDS = ["ilean", "c"];

/** What the codec makes of a module's files. Only `literals` is worth compressing further. */
interface Streams {
  symbols: Uint8Array;
  bits: Uint8Array;
  literals: Uint8Array;
}

/** Files that point into others must come after them. Throws if the codec runs out of its memory allowance. */
export function encodeStreams(files: ArchiveFile[]): Streams {
  return withCodec(totalSize(describeFiles(files)), (codec) => {
    for (const { kind, bytes } of files) {
      const address = codec.reserve(bytes.length);
      view(codec, address, bytes.length).set(bytes);
      codec.encodeFile(address, bytes.length, TEXT_KINDS.includes(kind));
    }
    codec.finishWriting();
    const stream = (index: number) => view(codec, codec.streamStart(index), codec.streamLength(index)).slice();
    return { symbols: stream(0), bits: stream(1), literals: stream(2) };
  });
}

/** Files of exactly these sizes, as views that are valid until the codec's next use. Throws on any other streams. */
export function decodeStreams({ symbols, bits, literals }: Streams, expected: ExpectedFile[]): ArchiveFile[] {
  return withCodec(totalSize(expected), (codec) => {
    const length = symbols.length + bits.length + literals.length;
    const address = codec.reserve(length);
    const input = view(codec, address, length);
    input.set(symbols);
    input.set(bits, symbols.length);
    input.set(literals, symbols.length + bits.length);
    codec.startReading(address, symbols.length, bits.length, literals.length);
    const files = expected.map(({ kind, size }) => ({ kind, size, start: codec.decodeFile(size) }));
    codec.finishReading();
    return files.map(({ kind, size, start }) => ({ kind, bytes: view(codec, start, size) }));
  });
}
