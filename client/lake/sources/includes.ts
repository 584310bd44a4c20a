import { leanTokens } from "./tokens.js";

export const INCLUDE_KEYWORD = "include_str";

export interface Includes {
  /** Relative to the source's folder. */
  paths: string[];
  /** Whether code also includes a file by a path that is not literal. */
  hasComputedPath: boolean;
}

/**
 * The files that a source names with `include_str`. A literal path counts wherever it stands, even in a comment:
 * a project's own syntax can mislead any tokenizer, and a surplus input is harmless where a missed one is not.
 */
export function findIncludes(text: string): Includes {
  const paths = new Set<string>();
  const computed = new Set<number>();
  for (const { index } of text.matchAll(/(?<![\w.])include_str(?![\w'!?])/g)) {
    const path = literalPath(text.slice(index + INCLUDE_KEYWORD.length, index + LONGEST_PATH));
    if (path === undefined) computed.add(index);
    else paths.add(path);
  }
  return { paths: [...paths], hasComputedPath: computed.size > 0 && someIsCode(text, computed) };
}

const LONGEST_PATH = 4096;

/** `"a" / "b"`, perhaps in parentheses. */
function literalPath(text: string): string | undefined {
  const parts: string[] = [];
  let wantsPart = true;
  let depth = 0;
  for (const token of leanTokens(text)) {
    const symbol = token.kind === "symbol" ? token.text : undefined;
    if (wantsPart && symbol === "(") depth++;
    else if (wantsPart && token.kind === "string") {
      parts.push(token.text);
      wantsPart = false;
    } else if (wantsPart || symbol === "++" || text.startsWith("|>", token.start) || token.kind === "dotted") {
      return undefined;
    } else if (symbol === "/") wantsPart = true;
    else if (symbol === ")" && depth > 0) depth--;
    else break;
  }
  return wantsPart || depth > 0 ? undefined : parts.join("/");
}

function someIsCode(text: string, positions: Set<number>): boolean {
  for (const token of leanTokens(text)) {
    if (positions.has(token.start) || token.kind === "unterminated") return true;
    if (token.kind === "opaque" && token.text.includes(INCLUDE_KEYWORD)) return true;
  }
  return false;
}
