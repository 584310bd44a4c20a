// A packed row takes about a quarter of an entry's text. Half of that text is the same in every entry, and deflate
// finds it in a dictionary. Most of the rest is hashes in hex, which are set aside as bytes.
//
// The first byte says which form follows. A change to any of this, the dictionary included, needs a new `PACKED_HEAD`.
import { deflateRawSync, inflateRawSync } from "node:zlib";

/** The text as it is; or the length of the hashes in 4 bytes, the hashes, and the rest of the text. */
const [AS_IT_IS, WITHOUT_HASHES, DEFLATED] = [0, 1, 2];
const HEADER_BYTES = 5;
const SHORTEST_DEFLATED = 400;

/** Stands in the text for 16 hex digits. Lake's hash of nothing stays, as deflate does better on it. */
const HOLE = "\u0001";
const HEX_WORD = /(?!0{8})[0-9a-f]{16}/g;
const DICTIONARY = Buffer.from(blankEntry().replace(HEX_WORD, HOLE));

export function packRow(text: string): Buffer {
  const words = text.match(HEX_WORD) ?? [];
  const rest = text.replace(HEX_WORD, HOLE);
  const isLong = rest.length >= SHORTEST_DEFLATED;
  if (text.includes(HOLE) || (words.length === 0 && !isLong)) return Buffer.from(String.fromCharCode(AS_IT_IS) + text);
  const hashes = Buffer.from(words.join(""), "hex");
  const header = Buffer.alloc(HEADER_BYTES, isLong ? DEFLATED : WITHOUT_HASHES);
  header.writeUInt32BE(hashes.length, 1);
  // zlib's usual tables take longer to set up than a row takes to compress.
  const body = isLong
    ? deflateRawSync(rest, { dictionary: DICTIONARY, memLevel: 4, chunkSize: 2048 })
    : Buffer.from(rest);
  return Buffer.concat([header, hashes, body]);
}

export function unpackRow(bytes: Buffer): string {
  if (bytes[0] === AS_IT_IS) return bytes.toString("utf8", 1);
  const end = HEADER_BYTES + bytes.readUInt32BE(1);
  const body = bytes.subarray(end);
  const rest = bytes[0] === DEFLATED ? inflateRawSync(body, { dictionary: DICTIONARY, chunkSize: 4000 }) : body;
  const hashes = bytes.toString("hex", HEADER_BYTES, end);
  const pieces = rest.toString().split(HOLE);
  return pieces.map((piece, position) => piece + hashes.slice(16 * position, 16 * position + 16)).join("");
}

/** Most keys end in a digest, which goes after a hole as bytes. No key has a control character of its own. */
export function packKey(key: string): string | Buffer {
  const start = key.lastIndexOf("/") + 1;
  if (!/^(?:[0-9a-f]{32})+$/.test(key.slice(start))) return key;
  return Buffer.concat([Buffer.from(key.slice(0, start) + HOLE), Buffer.from(key.slice(start), "hex")]);
}

export function unpackKey(bytes: Buffer): string {
  const hole = bytes.indexOf(HOLE);
  return hole < 0 ? bytes.toString() : bytes.toString("utf8", 0, hole) + bytes.toString("hex", hole + 1);
}

/** A row of `entries` with only what all have in common: the fields of an entry, and those of Lake's traces. */
function blankEntry(): string {
  const [hash, nothing] = ["f".repeat(16), "00000000000006bb"];
  const [id, digest] = [hash.repeat(2), hash.repeat(4)];
  const libs = ["import dynlibs", "package external libraries", "module dynlibs", "module plugins"];
  const imported = ["transitive imports (public)", "transitive imports (meta)", "transitive imports (all)"];
  const deps = [
    [":extraDep", [["@:extraDep", nothing]]],
    ["imports", [...imported, ":importArts", ":importAllArts"].map((caption) => [` ${caption}`, hash])],
  ];
  const trace = {
    depHash: hash,
    schemaVersion: "2025-09-10",
    synthetic: false,
    inputs: [
      ["deps", deps],
      ["libs", libs.map((caption) => [caption, nothing])],
      ["Lean 4., commit ", hash],
      [".lean", hash],
      ["options", ["-DautoImplicit=false", "-Dpp.unicode.fun=true", "-Dweak.linter.=true"].map((name) => [name, hash])],
      ...["isModule: true", "Module.name: ", "Package.id?: (some )"].map((caption) => [caption, hash]),
      ["Module.leanArgs: #[]", nothing],
    ],
    outputs: {
      c: `${hash}.c`,
      i: `${hash}.ilean`,
      m: true,
      o: ["olean", "olean.server", "olean.private"].map((kind) => `${hash}.${kind}`),
      r: `${hash}.ir`,
      rs: `${hash}.ir.sig`,
    },
    log: [],
  };
  const kinds = ["olean", "olean.server", "olean.private", "ir", "ir.sig", "ilean", "c"];
  const body = {
    version: 1,
    key: digest,
    ownKey: id,
    package: "mathlib",
    module: "Mathlib.",
    archive: { digest, size: 1 },
    files: kinds.map((kind) => ({ kind, size: 1, sha256: digest })),
    traces: { trace: JSON.stringify(trace) },
    build: id,
    imports: [".Basic", ".Defs"].map((module) => ({ module, build: id, key: hash })),
    inputs: { toolchain: "leanprover/lean4:v4.", lakefile: hash, pins: {}, source: hash },
  };
  const stored = { signature: { publicKey: "", value: "" }, scope: "trusted", uploader: "", uploadedAt: 1 };
  return digest + JSON.stringify({ body: JSON.stringify(body), ...stored });
}
