// Finds the words by which a source would use a macro, an elaborator, an attribute or a deriving handler.
import type { Command } from "./commands.js";

export const ELABORATORS = /^(?:elab|macro|elab_rules|macro_rules|notation3?|infix[lr]?|prefix|postfix)$/;
export const ELABORATOR_ATTRIBUTE = /^(?:term_elab|command_elab|tactic|macro|doElem_elab)\s+(\S+)/;

export const escaped = (text: string) => text.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");

export function hasToken(code: string, token: string): boolean {
  if (!code.includes(token)) return false;
  const [before, after] = [/^\w/.test(token) ? "(?<![\\w'#])" : "", /\w$/.test(token) ? "(?![\\w'?!]|%(?!\\$))" : ""];
  return new RegExp(before + escaped(token) + after).test(code);
}

/** The words that a module must have in order to use what this command defines. None if they cannot be told. */
export function keywordsOf(command: Command, commands: Command[]): string[] {
  const { code, keyword, attributes } = command;
  if (keyword.endsWith("initialize")) {
    const registered = /register(?:\w*Attribute|DerivingHandler)[^`]*`+(?:[\w.]+\.)?([\w?]+)/.exec(code)?.[1];
    return registered === undefined ? [] : [registered];
  }
  if (ELABORATORS.test(keyword) && !keyword.endsWith("_rules")) return leadingWords(command);
  const syntaxes = commands.filter((it) => /^(?:syntax|elab|macro)$/.test(it.keyword));
  const kinds = attributes.flatMap((it) => ELABORATOR_ATTRIBUTE.exec(it)?.[1]?.split(".").at(-1) ?? []);
  const isNamed = (kind: string) => (it: Command) =>
    new RegExp(`name\\s*:=\\s*(?:\\S*\\.)?${escaped(kind)}\\s*\\)`).test(it.code);
  const patterns = Array.from(code.matchAll(/\|\s*`\((?:[\w.]+\s*\|)?([\s\S]*?)=>/g), ([, pattern = ""]) => pattern);
  const each = kinds.length > 0 ? kinds.map((kind) => syntaxes.filter(isNamed(kind)).flatMap(leadingWords)) : [];
  if (each.length > 0 && each.every((words) => words.length > 0)) return each.flat();
  // Without its `syntax`, a pattern's first word that is no antiquotation will do.
  const words = patterns.map(
    (it) =>
      /(?<![\w$:'])(?:#|(?=[A-Za-z]))[A-Za-z]\w*(?:[?!]|%(?!\$))?/.exec(
        it.replace(/\$\[[^\]]*\]|\$\([^)]*\)/g, ""),
      )?.[0],
  );
  return words.every((it) => it !== undefined) ? (words as string[]) : [];
}

/** Of the literals that a syntax requires, the first that has a letter, or else the first; and their alternatives. */
function leadingWords({ code, strings }: Command): string[] {
  const end = code.includes("=>") ? code.indexOf("=>") : code.length;
  const isOptional = (after: string) => /^(?:[^()]*\))?[?*]/.test(after);
  const literals = strings.filter(
    ({ at, text }) => at < end && text.trim() !== "" && !isOptional(code.slice(at + text.length + 2, end)),
  );
  const first = Math.max(
    0,
    literals.findIndex(({ text }) => /[A-Za-z]/.test(text)),
  );
  let last = first;
  while (last + 1 < literals.length && code.slice(literals[last]?.at, literals[last + 1]?.at).trim() === "<|>") last++;
  return literals.slice(first, last + 1).map(({ text }) => text.trim().split(/\s/)[0] ?? "");
}
