// Lake traces a C file, but not what it includes, and a link's objects, but not the libraries that its arguments name.
// So, as ccache does, this runs the logged command again in a form that only says what it reads.
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, isAbsolute, join, resolve } from "node:path";
import { findOnPath, runSync } from "../../lake/program.js";
import { attempt } from "../../support/attempt.js";

export interface Invocation {
  action: "compile" | "link" | "archive";
  program: string;
  /** Without the output's. Those of a response file are written out. */
  args: string[];
}

const COMPILER = /(?:^|-)(?:g?cc|[cg]\+\+|clang(?:\+\+)?|leanc)(?:-[\d.]+)?(?:\.exe)?$/;
const SPACE = "\0";

/** Undefined unless it is one run of a compiler or an archiver that makes `output`. Only `folders` may hold spaces. */
export function parseInvocation(
  command: string,
  output: string,
  root: string,
  folders: string[],
): Invocation | undefined {
  const joined = [output, ...folders].reduce(
    (text, path) => text.replaceAll(path, path.replaceAll(" ", SPACE)),
    command,
  );
  const words = joined
    .replace(/^(?:\w+=\S* )*/, "")
    .split(" ")
    .filter(Boolean);
  const [program = "", ...given] = words.map((word) => word.replaceAll(SPACE, " "));
  const args = attempt(() =>
    given.flatMap((arg) => (arg.startsWith("@") ? readResponseFile(resolve(root, arg.slice(1))) : arg)),
  );
  const at = args?.findIndex((arg) => resolve(root, arg) === output) ?? -1;
  if (args === undefined || at < 1) return undefined;
  if (args[0] === "rcs") return { action: "archive", program, args: args.slice(at + 1) };
  if (args[at - 1] !== "-o" || !COMPILER.test(basename(program))) return undefined;
  return { action: args.includes("-c") ? "compile" : "link", program, args: args.toSpliced(at - 1, 2) };
}

function readResponseFile(path: string): string[] {
  return Array.from(readFileSync(path, "utf8").matchAll(/"((?:[^"\\]|\\.)*)"/g), ([, arg = ""]) =>
    arg.replace(/\\(.)/g, "$1"),
  );
}

/** The paths that it reads, as it spells them. Undefined if it fails, or has no way to say. */
export function askCompiler(
  { action, program, args }: Invocation,
  root: string,
  env: NodeJS.ProcessEnv,
): string[] | undefined {
  const path = isAbsolute(program) ? program : findOnPath(program, env);
  if (path === undefined) return undefined;
  const folder = mkdtempSync(join(tmpdir(), "lake-cache-"));
  try {
    const [list, response] = [join(folder, "list"), join(folder, "arguments")];
    // A link without its objects takes no time, and opens every library all the same.
    const question =
      action === "compile"
        ? ["-M", "-MF", list, "-MT", "output"]
        : ["-o", join(folder, "output"), `-Wl,--dependency-file=${list}`, "-Wl,--unresolved-symbols=ignore-all"];
    const all = [...args.filter((arg) => arg !== "-c" && !/^-MM?D$/.test(arg)), ...question];
    writeFileSync(response, all.map((arg) => `"${arg.replace(/["\\]/g, "\\$&")}"\n`).join(""));
    if (runSync(path, [`@${response}`], { cwd: root, env }).status !== 0) return undefined;
    const [rule = ""] = readFileSync(list, "utf8").split(/(?<!\\)\r?\n/);
    const prerequisites = rule.slice(rule.search(/:\s/) + 1);
    // GNU ld gives each path a line, and escapes nothing.
    const paths = prerequisites.split(action === "link" ? /\s*\\\r?\n\s*/ : /(?:\\\r?\n|(?<!\\)\s)+/);
    return paths
      .map((it) =>
        it
          .trim()
          .replace(/\\([ #])/g, "$1")
          .replaceAll("$$", "$"),
      )
      .filter((it) => it && !it.startsWith(folder));
  } catch {
    return undefined;
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
