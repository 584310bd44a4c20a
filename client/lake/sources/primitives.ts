// The words of Lean's own that reach a file, a variable or a process, and how to find them in a source.
import type { Command } from "./commands.js";

/** `evaluates` is no effect in itself: such an elaborator runs the term that it is given. */
type Primitive = "reads" | "variables" | "writes" | "processes" | "path" | "evaluates";
/** `anyVariable` is the reading of a variable whose name is no literal. */
export type Effect = Primitive | "anyVariable";

const PRIMITIVES: Record<Primitive, string> = {
  reads:
    "readFile|readBinFile|withFile|Handle\\.mk|FS\\.lines|readDir|walkDir|pathExists|isDir|symlinkMetadata|metadata(?<=\\.metadata)|" +
    "forEachModuleInDir|importModules|withImportModules|readModuleData|runFrontend|testParseFile|loadDynlib|loadPlugin",
  variables: "IO\\.getEnv|getEnvVar",
  writes:
    "writeFile|writeBinFile|createDir|createDirAll|removeFile|removeDir|removeDirAll|FS\\.rename|hardLink|setAccessRights|saveModuleData",
  processes: "Process\\.(?:spawn|output|run)",
  path: "getFileName|(?<=\\.)fileName|currentDir|getCurrentDir|realPath|appPath|appDir|getSrcSearchPath",
  evaluates: "evalExpr|evalExpr'|evalTerm|evalDecl",
};
/** Lean's own `getEnv` takes no argument, and is seldom one. */
const APPLIED_GET_ENV = String.raw`(?<=[\s(←])getEnv(?=[ \t]+(?:[^\s)|<>=.]|<\|[^>])|[ \t]{3})`;
const PASSED_GET_ENV = String.raw`getEnv(?<=(?:\|>|[\w)\]](?<!\b(?:do|then|else)))[ \t]+getEnv)`;
/** After `open IO`, `open IO.FS` or `open IO.Process`, these need no prefix. */
const OPENED: Partial<Record<Effect, [namespace: string, words: string]>> = {
  reads: ["FS", "lines"],
  variables: ["IO", `${APPLIED_GET_ENV}|${PASSED_GET_ENV}`],
  writes: ["FS", "rename"],
  processes: ["Process", "spawn|output|run"],
};

const word = (pattern: string) => `(?<![\\w'])(?:${pattern})(?![\\w'?!])`;
export const WRITING_MODE = /\.(?:write|writeNew|readWrite|append)\b/;

/** Plain words alone, which the engine finds ten times as fast. */
export const MENTION = new RegExp(
  `${Object.values(PRIMITIVES)
    .join("|")
    .replace(/\(\?<=[^)]*\)/g, "")}|bv_check|bv_decide|\\[extern`,
);
export const OPENS_IO = /open [^\n]*\b(?:IO|FS|Process)\b/;

/** Whether each match of `getEnv` is applied to a plain string. */
export function namesItsVariables({ code, strings }: Command, getEnv: RegExp): boolean {
  return Array.from(code.matchAll(new RegExp(getEnv, "g"))).every(({ 0: found, index }) =>
    strings.some(({ at }) => at > index && /^[\s(]*(?:<\|\s*)?$/.test(code.slice(index + found.length, at))),
  );
}

export function primitivesIn(commands: Command[]): [Effect, RegExp][] {
  const opened = commands.flatMap(({ code }) => code.match(/\bopen\b[^\n]*/g) ?? []).join(" ");
  return (Object.entries(PRIMITIVES) as [Effect, string][]).map(([effect, pattern]) => {
    const [namespace, words] = OPENED[effect] ?? [];
    const isOpen = namespace !== undefined && new RegExp(`\\b${namespace}\\b(?!\\.)`).test(opened);
    return [effect, new RegExp(word(pattern) + (isOpen ? `|${word(words ?? "")}` : ""))];
  });
}
