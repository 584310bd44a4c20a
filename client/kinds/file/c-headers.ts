// Lake traces a C file, but not what it includes. A fresh checkout would compile it with today's headers, so a build
// with other headers must not stand in.
import { accessSync, constants, existsSync, readFileSync, statSync } from "node:fs";
import { basename, join } from "node:path";
import { sha256 } from "../../../protocol/digest.js";
import { attempt } from "../../support/attempt.js";
import { portableRelative, walkFiles } from "../../support/files.js";
import { groupBy } from "../../support/group-by.js";

export const C_SOURCE = /\.(?:c|cc|cpp|cxx|c\+\+|m|mm|cu|s)$/i;

const INCLUDE = /^(?:\xEF\xBB\xBF)?[ \t]*#[ \t]*(?:include(?:_next)?|import|embed)\b[ \t]*(?:["<]([^">\n]+)[">])?/gm;
const HEADER = /\.(?:h|hh|hpp|hxx|h\+\+|inc|inl|ipp|def|cuh)$/i;

const NOT_SOURCES = [".git", ".lake", "lake-packages", "node_modules"];

export interface Headers {
  /** Empty when there are none. */
  digest: string;
  modifiedMs: number;
}

/**
 * For sources under `dir`. The compiler's search path is not known, so an `#include` stands for every file there that
 * has its name, and one that a macro spells for every header. So does a generated source, which may not be there yet.
 */
export function createHeaderFinder(dir: string): (sources: string[], hasGenerated: boolean) => Headers {
  let byName: Map<string, string[]> | undefined;
  const read = new Map<string, { digest: string; modifiedMs: number; included: string[] }>();

  function listFiles(): Map<string, string[]> {
    const paths: string[] = [];
    // What this user cannot read, such as a container's database, the compiler cannot include.
    const isReadable = (path: string) => attempt(() => accessSync(path, constants.R_OK) ?? true) ?? false;
    const enters = (name: string, parent: string) => !NOT_SOURCES.includes(name) && isReadable(join(parent, name));
    walkFiles(dir, enters, (path) => paths.push(path));
    return groupBy(paths, (path) => basename(path).toLowerCase());
  }

  function filesNamed(name: string | undefined): string[] {
    byName ??= listFiles();
    if (name === undefined) return [...byName.values()].flat().filter((path) => HEADER.test(path));
    return byName.get(name.split(/[\\/]/).at(-1)?.toLowerCase() ?? "") ?? [];
  }

  function readFile(path: string) {
    let file = read.get(path);
    if (file === undefined) {
      const text = readFileSync(path, "latin1").replaceAll("\r\n", "\n");
      const included = [...text.matchAll(INCLUDE)].flatMap(([, name]) => filesNamed(name));
      file = { digest: sha256(text), modifiedMs: statSync(path).mtimeMs, included };
      read.set(path, file);
    }
    return file;
  }

  return (sources, hasGenerated) => {
    const direct = sources.filter(existsSync).flatMap((source) => readFile(source).included);
    const headers = new Set([...direct, ...(hasGenerated ? filesNamed(undefined) : [])]);
    // A set's iterator also visits what is added on the way.
    for (const header of headers) for (const included of readFile(header).included) headers.add(included);
    const lines = [...headers].map((path) => `${portableRelative(dir, path)} ${readFile(path).digest}`);
    const modifiedMs = [...headers].reduce((latest, path) => Math.max(latest, readFile(path).modifiedMs), 0);
    return { digest: lines.length === 0 ? "" : sha256(lines.sort().join("\n")), modifiedMs };
  };
}
