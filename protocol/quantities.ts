// Sizes and durations as people type them in flags and variables, on both sides.

export const SIZE_RULE = "a size such as 500MB, 20GB or 1.5GiB";
export const DURATION_RULE = "a duration such as 90s, 15m, 12h, 30d or 2w";

const SECONDS_PER = { s: 1, m: 60, h: 3600, d: 86_400, w: 604_800 };

/** Bytes. `GB` is 10^9 and `GiB` 2^30. Undefined when the text is not a size. */
export function parseSize(text: string): number | undefined {
  const match = /^(\d+(?:\.\d+)?) ?(?:([kmgt])(i?))?b?$/.exec(text.trim().toLowerCase());
  if (match === null) return undefined;
  const power = match[2] === undefined ? 0 : "kmgt".indexOf(match[2]) + 1;
  return safe(Math.round(Number(match[1]) * (match[3] ? 1024 : 1000) ** power));
}

/** Seconds, which a bare number counts too. Undefined when the text is not a duration. */
export function parseDuration(text: string): number | undefined {
  const match = /^(\d+(?:\.\d+)?) ?([smhdw]?)$/.exec(text.trim().toLowerCase());
  if (match === null) return undefined;
  const seconds = Number(match[1]) * SECONDS_PER[(match[2] || "s") as keyof typeof SECONDS_PER];
  // In binary, 1.1 days come to 95040.00000000001 seconds.
  return safe(Number(seconds.toPrecision(15)));
}

export function formatSize(bytes: number): string {
  const units = ["B", "kB", "MB", "GB", "TB"];
  let value = bytes;
  let power = 0;
  for (; value >= 999.5 && power < units.length - 1; power++) value /= 1000;
  return `${value.toFixed(power > 0 && value < 99.95 ? 1 : 0)} ${units[power]}`;
}

/** In the largest unit, up to days, that fits exactly. */
export function formatDuration(seconds: number): string {
  const unit = (["d", "h", "m"] as const).find((it) => seconds % SECONDS_PER[it] === 0) ?? "s";
  return `${seconds / SECONDS_PER[unit]}${unit}`;
}

function safe(value: number): number | undefined {
  return value <= Number.MAX_SAFE_INTEGER ? value : undefined;
}
