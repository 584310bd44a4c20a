// Names are passed around as Lean prints them, so that equal names are equal strings.
import type { Reason } from "./workspace.js";

const FIRST =
  "A-Za-z_\\u00C0-\\u00D6\\u00D8-\\u00F6\\u00F8-\\u017F\\u0391-\\u039F\\u03A1\\u03A2\\u03A4-\\u03A9" +
  "\\u03B1-\\u03BA\\u03BC-\\u03FB\\u1F00-\\u1FFE\\u2100-\\u214F\\u{1D49C}-\\u{1D59F}";
const REST = `${FIRST}0-9'!?\\u2080-\\u2089\\u2090-\\u209C\\u1D62-\\u1D6A\\u2C7C`;
const PLAIN_PART = `[${FIRST}][${REST}]*`;
const PART = `(?:${PLAIN_PART}|«[^»]*»)`;

const nameHere = new RegExp(`${PART}(?:\\.${PART})*`, "uy");
const plainPart = new RegExp(`^${PLAIN_PART}$`, "u");

/** The name that starts at `position`, as it is spelled there. */
export function nameAt(text: string, position: number): string | undefined {
  nameHere.lastIndex = position;
  return nameHere.test(text) ? text.slice(position, nameHere.lastIndex) : undefined;
}

/** Drops the «» that a well-formed name does not need. */
export function normaliseName(spelled: string): string {
  return spelled.includes("«") ? nameParts(spelled).map(printPart).join(".") : spelled;
}

/** Undefined unless the whole text is a name. */
export function parseName(text: string): string | undefined {
  return nameAt(text, 0) === text ? normaliseName(text) : undefined;
}

/** How Lake reads the name of a package or target: `doc-gen4` is no name, so it is taken as one part. */
export function parseLooseName(text: string): string {
  return parseName(text) ?? printPart(text);
}

export function nameParts(name: string): string[] {
  if (!name.includes("«")) return name.split(".");
  return Array.from(name.matchAll(/«([^»]*)»|[^.]+/g), (match) => match[1] ?? match[0]);
}

export function printPart(part: string): string {
  return plainPart.test(part) ? part : `«${part}»`;
}

/** Without «», as in the name of a package's folder. */
export function bareName(text: string): string {
  return parseName(text) === undefined ? text : nameParts(text).join(".");
}

/** How Lean spells a package's library or module in C symbols, and so Lake in the name of its native library. */
export function mangledName(packageName: string, name: string): string {
  const parts = nameParts(name).map(mangle);
  // Two zeros mark a part that would otherwise read as an escape or a number.
  const isAmbiguous = (part: string, index: number) =>
    parts[index - 1]?.endsWith("_") || /^_*(?:x[\da-f]{2}|u[\da-f]{4}|U[\da-f]{8}|\d|$)/.test(part);
  return [mangle(packageName), ...parts.map((part, index) => (isAmbiguous(part, index) ? `00${part}` : part))].join(
    "_",
  );
}

function mangle(text: string): string {
  return text.replace(/[^A-Za-z\d]/gu, (character) => {
    if (character === "_") return "__";
    const code = character.codePointAt(0) ?? 0;
    const [mark, digits] = code < 0x100 ? ["x", 2] : code < 0x10000 ? ["u", 4] : ["U", 8];
    return `_${mark}${code.toString(16).padStart(digits, "0")}`;
  });
}

/** `A` is the module itself, `A.+` those below it, and `A.*` both. */
export interface Glob {
  name: string;
  itself: boolean;
  below: boolean;
}

export function parseGlob(text: string): Glob | undefined {
  const below = /\.[+*]$/.test(text);
  const name = parseName(below ? text.slice(0, -2) : text);
  return name === undefined ? undefined : { name, itself: !text.endsWith("+"), below };
}

export function globMatches(glob: Glob, name: string): boolean {
  return name === glob.name ? glob.itself : glob.below && name.startsWith(`${glob.name}.`);
}

const LEAVES_FOLDER = /^\.{0,2}$|[/\\\p{Cc}]/u;
const RESERVED_ON_WINDOWS = /^(con|prn|aux|nul|com[\d¹²³]|lpt[\d¹²³]) *(\.|$)|[<>:"|?*]|[. ]$/i;

/** Why a module's name cannot become a path inside its build folder, if it cannot. */
export function unsafeName(name: string, platform = process.platform): Reason | undefined {
  // Elsewhere only «» lets such characters into a name.
  if (platform !== "win32" && !name.includes("«")) return undefined;
  const part = nameParts(name).find((text) => !isFileName(text, platform));
  if (part === undefined) return undefined;
  return { code: "unsafe-name", message: `has a name whose part ${JSON.stringify(part)} cannot name a file here` };
}

export function isFileName(text: string, platform = process.platform): boolean {
  return !LEAVES_FOLDER.test(text) && !(platform === "win32" && RESERVED_ON_WINDOWS.test(text));
}
