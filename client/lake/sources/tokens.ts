import { nameAt, normaliseName } from "../names.js";

export interface Token {
  /** `name` is a quoted name or glob (`` `A.* ``), `dotted` is `.ofNat`, and `opaque` a literal that is not read. */
  kind: "word" | "name" | "dotted" | "string" | "number" | "symbol" | "opaque" | "unterminated";
  /** A string's value; a name without its quote or dot. A word keeps its «», which tell it from a keyword. */
  text: string;
  start: number;
  end: number;
}

const NUMBER = /0[xX][\da-fA-F]+|0[bB][01]+|0[oO][0-7]+|\d+/y;
const CHARACTER = /'(?:\\(?:x..|u....|.)|[^\\'])'/uy;
const RAW_STRING_START = /r#{0,255}"/y;
const SYMBOL = /:=|\+\+|<\||=>|#\[|@\[|[\s\S]/uy;
const ESCAPES: Record<string, string> = { n: "\n", r: "\r", t: "\t" };

/** The tokens of Lean text from `position` on, comments left out. Any text has some reading. */
export function* leanTokens(text: string, position = 0): Generator<Token> {
  let previous: Token | undefined;
  for (let at = position; at < text.length; ) {
    if (" \n\r\t".includes(text.charAt(at))) at++;
    else if (text.startsWith("--", at)) at = lineEnd(text, at);
    else if (text.startsWith("/-", at)) {
      const end = blockCommentEnd(text, at);
      if (end === undefined) yield { kind: "unterminated", text: "comment", start: at, end: text.length };
      at = end ?? text.length;
    } else {
      previous = tokenAt(text, at, previous?.kind === "word" && /^\w!$/.test(previous.text));
      yield previous;
      at = previous.end;
    }
  }
}

export function lineEnd(text: string, position: number): number {
  const end = text.indexOf("\n", position);
  return end < 0 ? text.length : end;
}

const commentMark = /\/-|-\//g;

/** Where the comment that opens at `start` ends. Comments nest. */
export function blockCommentEnd(text: string, start: number): number | undefined {
  // Lean takes the character after the opening as part of it: `/--/` is not a whole comment.
  commentMark.lastIndex = start + 3;
  for (let depth = 1; commentMark.test(text); ) {
    depth += text[commentMark.lastIndex - 1] === "-" ? 1 : -1;
    if (depth === 0) return commentMark.lastIndex;
  }
  return undefined;
}

function tokenAt(text: string, start: number, mayInterpolate: boolean): Token {
  const token = (kind: Token["kind"], value: string, end: number): Token => ({ kind, text: value, start, end });
  const match = (pattern: RegExp) => {
    pattern.lastIndex = start;
    return pattern.exec(text)?.[0];
  };
  const first = text[start];
  if (first === '"') {
    const end = stringEnd(text, start, mayInterpolate);
    if (end === undefined) return token("unterminated", "string", text.length);
    return token(mayInterpolate ? "opaque" : "string", stringValue(text.slice(start + 1, end - 1)), end);
  }
  const rawStart = match(RAW_STRING_START);
  if (rawStart !== undefined) {
    const closing = `"${rawStart.slice(1, -1)}`;
    const end = text.indexOf(closing, start + rawStart.length);
    if (end < 0) return token("unterminated", "string", text.length);
    return token("string", text.slice(start + rawStart.length, end), end + closing.length);
  }
  const prefixLength = text.startsWith("``", start) ? 2 : first === "`" || first === "." ? 1 : 0;
  const name = nameAt(text, start + prefixLength);
  if (name !== undefined) {
    const end = start + prefixLength + name.length;
    if (first !== "`") return token(first === "." ? "dotted" : "word", name, end);
    const glob = text.startsWith(".*", end) || text.startsWith(".+", end) ? text.slice(end, end + 2) : "";
    return token("name", normaliseName(name) + glob, end + glob.length);
  }
  if (first === "«") return token("unterminated", "name", text.length);
  const number = match(NUMBER);
  if (number !== undefined) return token("number", number, start + number.length);
  const character = match(CHARACTER);
  const spelled = character ?? match(SYMBOL) ?? text.charAt(start);
  return token(character === undefined ? "symbol" : "opaque", spelled, start + spelled.length);
}

/** In `s!"…{term}…"` the term may hold strings of its own. */
function stringEnd(text: string, start: number, interpolated: boolean): number | undefined {
  const open = ['"'];
  for (let at = start + 1; at < text.length; at++) {
    const character = text[at];
    const inString = open.at(-1) === '"';
    if (character === "\\") at++;
    else if (!inString && character === "'" && text[at + 2] === "'") at += 2;
    else if (character === (inString ? '"' : "}")) open.pop();
    else if (character === '"') open.push('"');
    else if (character === "{" && (!inString || (interpolated && open.length === 1))) open.push("{");
    if (open.length === 0) return at + 1;
  }
  return undefined;
}

function stringValue(spelled: string): string {
  return spelled.replace(/\\(x[\da-fA-F]{2}|u[\da-fA-F]{4}|\r?\n\s*|.)/g, (_, escaped: string) => {
    if (escaped.includes("\n")) return "";
    return escaped.length > 1
      ? String.fromCharCode(Number.parseInt(escaped.slice(1), 16))
      : (ESCAPES[escaped] ?? escaped);
  });
}
