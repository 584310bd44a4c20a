// Collections for a million things at once. They keep their contents in typed arrays, where a thing takes tens of
// bytes instead of hundreds and costs the garbage collector nothing. A thing is known by its number, counted from 0.
import { randomUUID } from "node:crypto";
import { sha256 } from "../protocol/digest.js";

const CHUNK_BITS = 12;
const CHUNK_LENGTH = 2 ** CHUNK_BITS;

type Numbers = Uint8Array | Uint32Array | Float64Array;

/** A number for each thing, 0 until it is set. It grows a chunk at a time, so nothing is ever copied. */
export class NumberColumn {
  private readonly chunks: Numbers[] = [];

  constructor(private readonly Chunk: new (length: number) => Numbers) {}

  get(thing: number): number {
    return this.chunks[thing >>> CHUNK_BITS]?.[thing % CHUNK_LENGTH] ?? 0;
  }

  set(thing: number, value: number): void {
    while (this.chunks.length <= thing >>> CHUNK_BITS) this.chunks.push(new this.Chunk(CHUNK_LENGTH));
    (this.chunks[thing >>> CHUNK_BITS] as Numbers)[thing % CHUNK_LENGTH] = value;
  }
}

const TEXT_CHUNK_BYTES = 64 * 1024;
const HEADER_BYTES = 2;

/** A text of at most 32,000 bytes for each thing. Hex takes half its length. */
export class TextColumn {
  private readonly chunks: Buffer[] = [];
  private readonly starts = new NumberColumn(Uint32Array);
  private used = TEXT_CHUNK_BYTES;

  /** Only of a thing that has been set. */
  get(thing: number): string {
    const start = this.starts.get(thing);
    const chunk = this.chunks[Math.floor(start / TEXT_CHUNK_BYTES)] as Buffer;
    const at = (start % TEXT_CHUNK_BYTES) + HEADER_BYTES;
    const header = chunk.readInt16LE(at - HEADER_BYTES);
    return chunk.toString(header < 0 ? "hex" : "utf8", at, at + Math.abs(header));
  }

  set(thing: number, text: string): void {
    const encoding = text.length % 2 === 0 && /^[0-9a-f]+$/.test(text) ? "hex" : "utf8";
    const length = Buffer.byteLength(text, encoding);
    if (this.used + HEADER_BYTES + length > TEXT_CHUNK_BYTES) {
      this.chunks.push(Buffer.allocUnsafeSlow(TEXT_CHUNK_BYTES));
      this.used = 0;
    }
    const chunk = this.chunks.at(-1) as Buffer;
    chunk.writeInt16LE(encoding === "hex" ? -length : length, this.used);
    chunk.write(text, this.used + HEADER_BYTES, encoding);
    this.starts.set(thing, (this.chunks.length - 1) * TEXT_CHUNK_BYTES + this.used);
    this.used += HEADER_BYTES + length;
  }
}

type Fingerprint = [number, number, number];

/**
 * A set of texts, which numbers them in order of arrival. It keeps 96 bits of each text's salted SHA-256 and not the
 * text: among a hundred million, the chance that any two are confused is below one in ten million million.
 */
export class Numbering {
  size = 0;
  private readonly salt = randomUUID().slice(-12);
  private readonly words = new NumberColumn(Uint32Array);
  /** A hash table with linear probing. A slot holds a text's number plus 1, or 0 if it is free. */
  private slots = new Uint32Array(1024);

  find(text: string): number | undefined {
    const found = this.size === 0 ? 0 : this.slots[this.slotOf(this.fingerprint(text))];
    return found ? found - 1 : undefined;
  }

  has(text: string): boolean {
    return this.find(text) !== undefined;
  }

  /** The text's number. A new text gets the size that the set had. */
  add(text: string): number {
    const fingerprint = this.fingerprint(text);
    const slot = this.slotOf(fingerprint);
    const found = this.slots[slot];
    if (found) return found - 1;
    for (const [position, word] of fingerprint.entries()) this.words.set(3 * this.size + position, word);
    this.slots[slot] = ++this.size;
    if (this.size > 0.75 * this.slots.length) this.grow();
    return this.size - 1;
  }

  private fingerprint(text: string): Fingerprint {
    const digest = sha256(this.salt + text);
    const word = (at: number) => Number.parseInt(digest.slice(at, at + 8), 16);
    return [word(0), word(8), word(16)];
  }

  private slotOf([first, second, third]: Fingerprint): number {
    const { slots, words } = this;
    const mask = slots.length - 1;
    for (let slot = first & mask; ; slot = (slot + 1) & mask) {
      const at = 3 * ((slots[slot] ?? 0) - 1);
      if (at < 0 || (words.get(at) === first && words.get(at + 1) === second && words.get(at + 2) === third))
        return slot;
    }
  }

  private grow(): void {
    const slots = new Uint32Array(2 * this.slots.length);
    const mask = slots.length - 1;
    for (let number = 0; number < this.size; number++) {
      let slot = this.words.get(3 * number) & mask;
      while (slots[slot] !== 0) slot = (slot + 1) & mask;
      slots[slot] = number + 1;
    }
    this.slots = slots;
  }
}
