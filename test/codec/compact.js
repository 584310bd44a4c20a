// Writes the objects of lean-objects.js as Lean's compactor would.

const PART_ALIGNMENT = 0x10000;
const HEADER_STARTS = [
  Buffer.from("oleanfile!!!!!!!"),
  Buffer.from("olean\x01".padEnd(46, "5").padEnd(48, "\0")),
  Buffer.from("olean\x02\x014.28.0".padEnd(40, "\0").padEnd(80, "7")),
];

/**
 * One file per root. Equal objects are written once, so later files point into earlier ones. With `exactSizes`, a
 * constructor's size leaves out the zeros that pad its last word, as when Lean is built without mimalloc.
 */
export function compact(
  roots,
  { version = 2, lastFieldFirst = false, exactSizes = false, base = 0x1234_5678_0000 } = {},
) {
  const byObject = new Map();
  const byBytes = new Map();
  let partBase = base;

  return roots.map((root) => {
    const header = Buffer.concat([HEADER_STARTS[version], Buffer.alloc(16)]);
    const chunks = [header];
    let size = header.length;
    const wordOf = (field) => (typeof field === "object" ? byObject.get(field) : (BigInt(field) << 1n) | 1n);

    for (const todo = [root]; todo.length > 0; ) {
      const object = todo.at(-1);
      const missing = object.fields.filter((field) => wordOf(field) === undefined);
      for (const child of lastFieldFirst ? missing : missing.toReversed()) todo.push(child);
      if (missing.length > 0) continue;
      const bytes = serialise(object, object.fields.map(wordOf), exactSizes);
      const key = bytes.toString("latin1");
      if (!byBytes.has(key)) {
        byBytes.set(key, BigInt(partBase + size));
        chunks.push(bytes);
        size += bytes.length;
      }
      byObject.set(todo.pop(), byBytes.get(key));
    }

    header.writeBigUInt64LE(BigInt(partBase), header.length - 16);
    header.writeBigUInt64LE(wordOf(root), header.length - 8);
    partBase += Math.ceil(size / PART_ALIGNMENT) * PART_ALIGNMENT;
    return Buffer.concat(chunks);
  });
}

function serialise({ tag, words, text, bytes }, fields, exactSizes) {
  if (text !== undefined) {
    const content = Buffer.from(`${text}\0`);
    return withWords([headerWord(tag, 0, 1), content.length, content.length, [...text].length], content);
  }
  if (bytes !== undefined) return withWords([headerWord(tag, 1, 1), bytes.length, bytes.length], bytes);
  if (words === undefined) return withWords([headerWord(tag, 0, 1), fields.length, fields.length, ...fields]);
  const padding = exactSizes && words.length > 0 ? paddingIn(words.at(-1)) : 0;
  const size = 8 * (1 + fields.length + words.length) - padding;
  return withWords([headerWord(tag, fields.length, size), ...fields, ...words]);
}

/** A small word is taken for flags of a byte each, and any other for a hash. */
const paddingIn = (word) => (word < 2n ** 24n ? 8 - Math.ceil(word.toString(16).length / 2) : 0);

function headerWord(tag, other, size) {
  return (BigInt(tag) << 56n) | (BigInt(other) << 48n) | (BigInt(size) << 32n);
}

function withWords(words, content = []) {
  const bytes = Buffer.alloc(8 * (words.length + Math.ceil(content.length / 8)));
  for (const [index, word] of words.entries()) bytes.writeBigUInt64LE(BigInt(word), 8 * index);
  bytes.set(content, 8 * words.length);
  return bytes;
}
