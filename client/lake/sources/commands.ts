// Cuts a Lean source into its commands, without Lean. A project's own syntax can mislead this, so whoever uses it takes
// what it does not recognise for the most dangerous kind of command.
import { blockCommentEnd } from "./tokens.js";

export interface Command {
  /** Without comments, and with only the interpolated parts of strings. */
  code: string;
  strings: { text: string; at: number }[];
  /** Its first word after any attributes and modifiers. */
  keyword: string;
  /** The word after that, as written. */
  name: string;
  /** Each with its arguments. */
  attributes: string[];
  isPrivate: boolean;
  /** The innermost one that is open. */
  namespace: string;
}

const COMMENT_OR_STRING = /--[^\n]*|\/-|'\\?"'|(?<![\w.])r(#*)"[\s\S]*?"\1|"(?:[^"\\]|\\[\s\S])*"/g;
const INTERPOLATOR = /(?:\b[a-z]!|\bthrowError)\s*$/;

/** Every position in `code` is the one that it has in `text`. */
export function withoutComments(text: string): Pick<Command, "code" | "strings"> {
  const [parts, strings]: [string[], Command["strings"]] = [[], []];
  let done = 0;
  COMMENT_OR_STRING.lastIndex = 0;
  for (let match = COMMENT_OR_STRING.exec(text); match !== null; match = COMMENT_OR_STRING.exec(text)) {
    const [found, at] = [match[0], match.index];
    let kept = " ".repeat(found === "/-" ? (blockCommentEnd(text, at) ?? text.length) - at : found.length);
    if (found.startsWith('"') && INTERPOLATOR.test(text.slice(Math.max(0, at - 16), at))) {
      const { end, terms } = scanInterpolated(text, at);
      strings.push({ text: text.slice(at + 1, end - 1), at });
      kept = "";
      for (const [start, stop] of terms) {
        const term = withoutComments(text.slice(start, stop));
        strings.push(...term.strings.map((it) => ({ ...it, at: start + it.at })));
        kept = kept.padEnd(start - at) + term.code;
      }
      kept = kept.padEnd(end - at);
    } else if (/^["r]/.test(found)) {
      strings.push({ text: found.replace(/^r?#*"|"#*$/g, "").replace(/\\(["\\])/g, "$1"), at });
      // A project's own syntax may interpolate too.
      kept = found.replace(/\{[^{}\n]*\}?|[\s\S]/g, (part) => (part.length > 1 ? part : " "));
    }
    parts.push(text.slice(done, at), kept);
    done = COMMENT_OR_STRING.lastIndex = at + kept.length;
  }
  return { code: parts.join("") + text.slice(done), strings };
}

/** The end of the interpolated string that starts at `at`, and its terms with their braces. Those may hold strings in turn. */
function scanInterpolated(text: string, at: number) {
  const terms: [start: number, end: number][] = [];
  const token = /\\[\s\S]|'["{}]'|["{}]/g;
  token.lastIndex = at + 1;
  let [depth, start] = [0, 0];
  for (let match = token.exec(text); match !== null; match = token.exec(text)) {
    const [found] = match;
    if (depth === 0 && found.startsWith("'")) token.lastIndex = match.index + 1;
    else if (found === '"' && depth === 0) return { end: token.lastIndex, terms };
    else if (found === '"') token.lastIndex = stringEnd(text, match.index);
    else if (found === "{" && depth++ === 0) start = match.index;
    else if (found === "}" && depth > 0 && --depth === 0) terms.push([start, token.lastIndex]);
  }
  return { end: stringEnd(text, at, false), terms: [] };
}

function stringEnd(text: string, at: number, isInterpolated = text[at - 1] === "!"): number {
  if (isInterpolated) return scanInterpolated(text, at).end;
  return at + (/^"(?:[^"\\]|\\[\s\S])*"?/.exec(text.slice(at))?.[0].length ?? 1);
}

const MODIFIER = "private|protected|public|meta|partial|unsafe|noncomputable|nonrec|local|scoped";
const OPENER =
  "def|abbrev|opaque|theorem|lemma|example|instance|structure|class|inductive|initialize|attribute|d?simproc|syntax|" +
  "notation|infix[lr]?|prefix|postfix|elab|elab_rules|macro|macro_rules|run_cmd|run_meta|run_elab";
const CONTINUATION = "where|deriving|termination_by|decreasing_by|with|by|do|fun";
const COMMAND_START = new RegExp(
  String.raw`^(?:(?!(?:${CONTINUATION})\b)[^\s|)\]}⟩]|[ \t]+(?:@\[|#[a-z]|(?:(?:${MODIFIER})\s+)*(?:${OPENER})\s))`,
  "gm",
);
const ATTRIBUTES = String.raw`@\[((?:[^[\]]|\[[^\]]*\])*)\]`;
const PREFIX = new RegExp(
  String.raw`^\s*(?:${ATTRIBUTES}|(?:${MODIFIER})\b(?:\[[^\]]*\])?|(?:open|set_option)\s[^\n]*?\sin\b)`,
);

export function splitCommands({ code, strings }: Pick<Command, "code" | "strings">): Command[] {
  const commands: Command[] = [];
  const namespaces: string[] = [];
  let [start, nextString] = [0, 0];
  for (const end of [...Array.from(code.matchAll(COMMAND_START), ({ index }) => index), code.length]) {
    let rest = code.slice(start, end);
    const prefixes: RegExpExecArray[] = [];
    for (let prefix = PREFIX.exec(rest); prefix !== null; prefix = PREFIX.exec(rest)) {
      prefixes.push(prefix);
      rest = rest.slice(prefix[0].length);
    }
    // Attributes and modifiers may have lines of their own.
    const [, keyword, name = ""] = /^\s*(\S+)\s*([^\s:({[⦃]*)/.exec(rest) ?? [];
    if (keyword === undefined) continue;
    if (keyword === "namespace") namespaces.push(name);
    if (keyword === "end" && name === namespaces.at(-1)) namespaces.pop();
    const own: Command["strings"] = [];
    for (let it = strings[nextString]; it !== undefined && it.at < end; it = strings[++nextString]) {
      own.push({ text: it.text, at: it.at - start });
    }
    commands.push({
      code: code.slice(start, end),
      strings: own,
      keyword,
      name: name.replace(/\.$/, ""),
      attributes: prefixes.flatMap(([, list]) => list?.split(",").map((it) => it.trim()) ?? []),
      isPrivate: prefixes.some(([text]) => text.trim() === "private"),
      namespace: namespaces.at(-1) ?? "",
    });
    start = end;
  }
  return commands;
}

function scanQuotations(code: string) {
  let [outside, at, depth] = ["", 0, 0];
  for (let start = code.indexOf("`("); start >= 0; start = code.indexOf("`(", at)) {
    outside += code.slice(at, start);
    for ([at, depth] = [start + 2, 1]; depth > 0 && at < code.length; at++)
      depth += Number(code[at] === "(") - Number(code[at] === ")");
  }
  return { outside: outside + code.slice(at), endsInside: depth > 0 };
}

/** What a quotation holds is not run where it stands. */
export const withoutQuotations = (code: string) => scanQuotations(code).outside;

/** Whether a quotation holds this, or a name literal. */
export function isQuoted(code: string, pattern: RegExp): boolean {
  const countIn = (text: string) => text.match(new RegExp(pattern, "g"))?.length ?? 0;
  return code.includes("`") && countIn(code) > countIn(withoutQuotations(code).replace(/`+[\w.]+/g, ""));
}

/** Makes what was taken for the next command a part of this one. */
export function extend(command: Command, { code, strings }: Command): void {
  const offset = command.code.length;
  command.strings = [...command.strings, ...strings.map(({ text, at }) => ({ text, at: offset + at }))];
  command.code += code;
}

/** A project's own syntax may leave a parenthesis open for good. */
const MOST_QUOTED_COMMANDS = 100;

/** A line of a quotation may look like a command of the file's. It is taken for both. */
export function withWholeQuotations(commands: Command[]): Command[] {
  return commands.map((command, index) => {
    if (!scanQuotations(command.code).endsInside) return command;
    const whole = { ...command };
    for (const next of commands.slice(index + 1, index + MOST_QUOTED_COMMANDS)) {
      extend(whole, next);
      if (!scanQuotations(whole.code).endsInside) return whole;
    }
    return command;
  });
}

/** The part of a declaration in which a `:=` gives a default: its parameters, or all of a structure. */
export function parametersOf({ keyword, code }: Command): string {
  if (/^(?:structure|class|inductive|variable)$/.test(keyword)) return code;
  let depth = 0;
  for (const { 0: token, index } of code.matchAll(/[([{⦃)\]}⦄]|:=|=>|\bwhere\b/g)) {
    if (token.length === 1) depth += "([{⦃".includes(token) ? 1 : -1;
    else if (depth <= 0) return code.slice(0, index);
  }
  return code;
}
