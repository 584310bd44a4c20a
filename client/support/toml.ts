import { createRequire } from "node:module";
import { errorMessage, usageError } from "./errors.js";

/** A TOML table or a JSON object, not yet checked. */
export type Table = Record<string, unknown>;

export function isTable(value: unknown): value is Table {
  if (typeof value !== "object" || value === null) return false;
  const prototype = Object.getPrototypeOf(value);
  return prototype === null || prototype === Object.prototype;
}

export function isStringList(value: unknown): value is string[] {
  return Array.isArray(value) && value.every((item) => typeof item === "string");
}

const MAX_DEPTH = 100;

export function parseToml(text: string, path: string): Table {
  // Loaded on first use, and as one file rather than nine: many projects have no TOML.
  const toml: typeof import("smol-toml") = createRequire(import.meta.url)("smol-toml");
  try {
    const table = toml.parse(text, { integersAsBigInt: "asNeeded", maxDepth: MAX_DEPTH });
    // The parser's own limit does not count dotted keys.
    if (isDeeperThan(table, MAX_DEPTH)) throw new Error("it nests too deeply");
    return table;
  } catch (error) {
    // The parser's message goes on to quote the lines around the fault, which may hold a secret.
    const cause = errorMessage(error).split("\n")[0]?.replace("Invalid TOML document: ", "");
    const place = error instanceof toml.TomlError ? ` at line ${error.line}, column ${error.column}` : "";
    throw usageError("bad-toml", `${path} is not valid TOML${place}: ${cause}.`, "Correct the file.");
  }
}

function isDeeperThan(value: unknown, depth: number): boolean {
  if (typeof value !== "object" || value === null) return false;
  return depth === 0 || Object.values(value).some((item) => isDeeperThan(item, depth - 1));
}
