import { posix } from "node:path";
import { isTable } from "../../support/toml.js";

/** Whether an `input_dir` takes a file. A pattern that cannot be read takes them all. */
export function passesFilter(filter: unknown, path: string): boolean {
  return matches(filter, path, matchesPath) ?? true;
}

type Verdict = boolean | undefined;

function matches(pattern: unknown, text: string, leaf: (pattern: unknown, text: string) => Verdict): Verdict {
  if (pattern === "*") return true;
  if (!isTable(pattern)) return leaf(pattern, text);
  const operands = pattern.any ?? pattern.all ?? (pattern.not === undefined ? undefined : [pattern.not]);
  if (!Array.isArray(operands)) return leaf(pattern, text);
  const verdicts = operands.map((operand) => matches(operand, text, leaf));
  if (verdicts.includes(undefined)) return undefined;
  return pattern.any ? verdicts.includes(true) : pattern.all ? !verdicts.includes(false) : !verdicts[0];
}

function matchesPath(pattern: unknown, path: string): Verdict {
  if (!isTable(pattern)) return undefined;
  if (pattern.extension !== undefined) return matches(pattern.extension, posix.extname(path).slice(1), matchesText);
  return pattern.fileName === undefined ? undefined : matches(pattern.fileName, posix.basename(path), matchesText);
}

function matchesText(pattern: unknown, text: string): Verdict {
  if (typeof pattern === "string") return pattern === text;
  if (Array.isArray(pattern))
    return pattern.every((item) => typeof item === "string") ? pattern.includes(text) : undefined;
  if (!isTable(pattern)) return undefined;
  if (typeof pattern.startsWith === "string") return text.startsWith(pattern.startsWith);
  return typeof pattern.endsWith === "string" ? text.endsWith(pattern.endsWith) : undefined;
}
