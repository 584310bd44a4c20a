// An import as one line, spelled the usual way. Most headers are such lines already, and a project repeats few distinct
// ones, so each is parsed once.
import type { Import } from "../../model.js";

export type StatedImport = Pick<Import, "name" | "isPublic" | "isMeta" | "isAll">;

/** With its line feed. */
export function printImportLine({ name, isPublic, isMeta, isAll }: StatedImport): string {
  return `${isPublic ? "public " : ""}${isMeta ? "meta " : ""}import ${isAll ? "all " : ""}${name}\n`;
}

/** Without its line feed. */
export function parseImportLine(line: string): StatedImport {
  const keyword = line.indexOf("import ");
  const isPublic = line.startsWith("public ");
  const rest = line.slice(keyword + "import ".length);
  const isAll = rest.startsWith("all ");
  const isMeta = keyword > (isPublic ? "public ".length : 0);
  return { name: isAll ? rest.slice("all ".length) : rest, isPublic, isMeta, isAll };
}

export function splitImportLines(lines: string): string[] {
  return lines === "" ? [] : lines.slice(0, -1).split("\n");
}
