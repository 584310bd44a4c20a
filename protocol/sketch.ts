// A sketch says how far apart two versions of a source are, without holding either. Each line falls into one of 64
// bytes by its hash, so the number of bytes that differ is about the number of lines that were added or removed.
const BUCKETS = 64;

export const SKETCH_PATTERN = /^[\w-]{86}$/;

export function sketchOf(source: Uint8Array): string {
  const buckets = Buffer.alloc(BUCKETS);
  let hash = 0;
  for (let at = 0; at <= source.length; at++) {
    const byte = source[at] ?? 10;
    if (byte === 10) {
      const mixed = Math.imul(hash ^ (hash >>> 15), 0x85ebca6b) >>> 0;
      // A sum of odd numbers, so that no line is lost and none cancels its twin.
      buckets[mixed >>> 26] = (buckets[mixed >>> 26] ?? 0) + ((mixed >>> 8) | 1);
      hash = 0;
    } else if (byte !== 13) hash = Math.imul(hash ^ byte, 0x01000193) + 1;
  }
  return buckets.toString("base64url");
}

/** From 0 to 64, which is also the distance from a source that has no sketch. */
export function sketchDistance(a: string | undefined, b: string | undefined): number {
  if (a === undefined || b === undefined) return BUCKETS;
  const [first, second] = [Buffer.from(a, "base64url"), Buffer.from(b, "base64url")];
  return first.reduce((differing, byte, at) => differing + Number(byte !== second[at]), 0);
}
