// Names are validated once, at the edge, by these. `abort` lets a long list of them fail at its first fault.
import { z } from "zod";
import { DIGEST_PATTERN, NAME_PATTERN, NAME_RULE } from "./names.js";

export const Name = z.string().regex(NAME_PATTERN, { error: `must be ${NAME_RULE}`, abort: true });
export const Digest = z.string().regex(DIGEST_PATTERN, { error: "must be a SHA-256 in lower-case hex", abort: true });
/** A package's or module's name as Lean spells it. Any text: never use one unescaped in a path, label or page. */
export const LeanName = z.string().min(1, { abort: true }).max(1024, { abort: true });
export const Count = z.int().nonnegative();
/** Milliseconds since 1970. */
export const Timestamp = z.int().nonnegative();

/** A record whose size is checked before any of its fields. */
export function recordOf<Value extends z.ZodType>(key: z.ZodString, value: Value, most: number) {
  const isSmall = (record: unknown) => typeof record !== "object" || Object.keys(record ?? {}).length <= most;
  return z.custom(isSmall, `may have ${most} fields at most`).pipe(z.record(key, value));
}
