import { nameAt, normaliseName } from "../names.js";
import type { Import } from "../workspace.js";
import { blockCommentEnd, lineEnd } from "./tokens.js";

export interface Header {
  isModuleFile: boolean;
  /** In order, each as `printImportLine` spells it. */
  importLines: string;
}

/** Most headers end within this many bytes. */
const FIRST_WINDOW = 768;
/** A keyword or a character that the window cuts in two starts this near its end. */
const WINDOW_MARGIN = 16;
/** No file system takes a longer path. */
const LONGEST_NAME = 4096;
/** What nearly all imports are: ASCII names, each on a line of its own. */
const PLAIN_LINE = String.raw`import (?!all)[A-Za-z_]\w*(?:\.[A-Za-z_]\w*)*\n`;
const PLAIN_IMPORTS = new RegExp(`(?:${PLAIN_LINE}){1,256}`, "y");
const PLAIN_MODULE_IMPORTS = new RegExp(`(?:(?:public )?(?:meta )?${PLAIN_LINE}){1,256}`, "y");

/** `text` has one character for each byte, because decoding UTF-8 costs more than hashing it. */
interface Scan {
  text: string;
  position: number;
  fault: string | undefined;
}

/** Reads a source's header as Lake does: keywords are plain prefixes, and anything else ends it silently. */
export function parseHeader(source: Buffer): Header | { fault: string } {
  for (let window = FIRST_WINDOW; ; window *= 4) {
    const scan: Scan = { text: source.toString("latin1", 0, window), position: 0, fault: undefined };
    const header = scanHeader(scan);
    const isWhole = window >= source.length;
    if (scan.fault === undefined && (isWhole || scan.position < window - WINDOW_MARGIN)) return header;
    if (scan.fault !== undefined && isWhole) return { fault: scan.fault };
  }
}

function scanHeader(scan: Scan): Header {
  skipSpace(scan);
  const header: Header = { isModuleFile: take(scan, "module"), importLines: "" };
  take(scan, "prelude");
  while (scan.fault === undefined && (takePlainImports(scan, header) || takeImport(scan, header))) skipSpace(scan);
  return header;
}

function takePlainImports(scan: Scan, header: Header): boolean {
  const lines = header.isModuleFile ? PLAIN_MODULE_IMPORTS : PLAIN_IMPORTS;
  lines.lastIndex = scan.position;
  if (!lines.test(scan.text)) return false;
  header.importLines += scan.text.slice(scan.position, lines.lastIndex);
  scan.position = lines.lastIndex;
  return true;
}

function takeImport(scan: Scan, header: Header): boolean {
  // Before `public` existed, a module's imports were public unless marked `private`.
  if (header.isModuleFile) take(scan, "private");
  const isPublic = take(scan, "public");
  const isMeta = take(scan, "meta");
  if (!take(scan, "import")) return false;
  const isAll = take(scan, "all");
  header.importLines += printImportLine({ name: takeName(scan), isPublic, isMeta, isAll });
  if ((isPublic || isMeta || isAll) && !header.isModuleFile) fail(scan, "`public`, `meta` and `all` need `module`");
  return true;
}

function take(scan: Scan, keyword: string): boolean {
  if (!scan.text.startsWith(keyword, scan.position)) return false;
  scan.position += keyword.length;
  skipSpace(scan);
  return true;
}

function takeName(scan: Scan): string {
  const bytes = scan.text.slice(scan.position, scan.position + LONGEST_NAME);
  const text = Buffer.from(bytes.slice(0, lineEnd(bytes, 0)), "latin1").toString();
  const name = nameAt(text, 0) ?? "";
  scan.position += Buffer.byteLength(name);
  if (name === "") fail(scan, "`import` is not followed by a name");
  if (text.startsWith(".«", name.length)) fail(scan, "« is not closed");
  return normaliseName(name);
}

/** Documentation comments are not space but tokens, and end the header. */
const SPACE = /(?:[ \r\n]+|--[^\n]*|\t|\/-(?![-!]))/y;

function skipSpace(scan: Scan): void {
  const { text } = scan;
  for (SPACE.lastIndex = scan.position; SPACE.test(text); SPACE.lastIndex = scan.position) {
    const first = text[scan.position];
    const end = first === "/" ? blockCommentEnd(text, scan.position) : SPACE.lastIndex;
    if (first === "\t") fail(scan, "tabs are not allowed");
    if (end === undefined) fail(scan, "a comment is not closed");
    scan.position = end ?? text.length;
  }
}

function fail(scan: Scan, cause: string): void {
  scan.fault ??= `line ${scan.text.slice(0, scan.position).split("\n").length}: ${cause}`;
}

// An import as one line, spelled the usual way. Most headers are such lines already, and a project repeats few distinct
// ones, so each is parsed once.

type StatedImport = Pick<Import, "name" | "isPublic" | "isMeta" | "isAll">;

/** With its line feed. */
function printImportLine({ name, isPublic, isMeta, isAll }: StatedImport): string {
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
