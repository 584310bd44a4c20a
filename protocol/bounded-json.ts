// Reads JSON that a stranger wrote. Millions of tiny values take hundreds of times their gzipped size to parse, and a
// schema that lists a fault for each takes as much again.
import type { z } from "zod";
import { LIMITS } from "./limits.js";

export class JsonTooLarge extends Error {}

const codeOf = (character: string) => character.charCodeAt(0);
const [QUOTE, BACKSLASH, COMMA] = [codeOf('"'), codeOf("\\"), codeOf(",")];
const [OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] = [codeOf("["), codeOf("]"), codeOf("{"), codeOf("}")];

/** Like `JSON.parse`, but first throws {@link JsonTooLarge} if the text is too deep or has too many values. */
export function parseBounded(text: string): unknown {
  let [depth, commas, containers] = [0, 0, 0];
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) {
      for (at++; at < text.length && text.charCodeAt(at) !== QUOTE; at++) if (text.charCodeAt(at) === BACKSLASH) at++;
    } else if (code === CLOSE_ARRAY || code === CLOSE_OBJECT) {
      depth--;
    } else if (code === OPEN_ARRAY || code === OPEN_OBJECT) {
      if (++depth > LIMITS.jsonDepth) throw new JsonTooLarge(`JSON may be nested ${LIMITS.jsonDepth} deep at most`);
      if (++containers > LIMITS.jsonValues) throw tooManyValues();
    } else if (code === COMMA && ++commas > LIMITS.jsonValues) {
      throw tooManyValues();
    }
  }
  return JSON.parse(text);
}

const tooManyValues = () => new JsonTooLarge(`JSON may have ${LIMITS.jsonValues} values at most`);

/** Like `safeParse`, but a list is not read beyond its first bad item, if that item's check says `abort`. */
export function checkUntilFault<Schema extends z.ZodType>(schema: Schema, value: unknown) {
  // zod has this setting for its own `validate`, which does not say what the fault is.
  return schema.safeParse(value, { abortEarly: true } as z.core.ParseContext<z.core.$ZodIssue>);
}
