// What a file target read besides its traced inputs. Its builder lists those by name, and each checkout then hashes
// what the names mean there:
//   @package/path, a path from the root, or an absolute one   a file
//   names:FOLDER                                               which headers and libraries a search would find there
//   $NAME                                                      a variable that steers such a search
//   (repository)                                               the whole repository, or what `[[targets]]` declares
import { existsSync, readFileSync } from "node:fs";
import { dirname, isAbsolute, resolve } from "node:path";
import { sha256 } from "../../../protocol/digest.js";
import type { ReadPackage } from "../../lake/config/packages.js";
import { type FileTrace, groupsOf, leavesOf } from "../../lake/traces/file-trace.js";
import { isInside, portableRelative, walkFiles } from "../../support/files.js";
import { memoise } from "../../support/memoise.js";
import { readStamp } from "../../support/stamp.js";
import { combine, type Hashed, isLitter, lastDeletion } from "../inputs/hasher.js";
import { hashVariables, type Inputs } from "../inputs/inputs.js";
import { pathOf, portableName } from "../inputs/portable-paths.js";
import { askCompiler, type Invocation, parseInvocation } from "./ask-compiler.js";

export const REPOSITORY = "(repository)";
const NAMES = "names:";
const SEARCH_VARIABLES = ["$CPATH", "$C_INCLUDE_PATH", "$CPLUS_INCLUDE_PATH", "$LIBRARY_PATH"];
/** The assembler reads these, and the compiler does not report them. */
const ASSEMBLER_INCLUDE = /\.incbin\b|\.include\s+\\?"/;
const SEARCHED = /\.(?:h|hh|hpp|hxx|inc|a|so|dylib|lib)$/i;

/** Whether one of Lake's own functions made it, such as `buildO`, and no code of the lakefile's. */
export function isLakesOwn({ inputs, commands }: FileTrace): boolean {
  return (
    commands.length === 1 &&
    [...leavesOf(inputs), ...groupsOf(inputs)].some(({ caption }) => /^(?:traceArgs: |pure: #\[|objs$)/.test(caption))
  );
}

interface Made {
  path: string;
  trace: FileTrace;
  /** The files that its trace lists. */
  traced: string[];
  isCustom: boolean;
}

export type Reads = ReturnType<typeof createReads>;

export function createReads(inputs: Inputs, sysrootOf: () => string | undefined) {
  const { workspace, hasher, repositories, env } = inputs;
  const { root } = workspace;
  // Many links differ only in their objects.
  const ask = memoise((question: string) => askCompiler(JSON.parse(question), root, env));

  function nameOf(spelled: string): string {
    const path = resolve(root, spelled);
    const isFromHere = !isAbsolute(spelled) || workspace.packages.some(({ dir }) => spelled.startsWith(dir));
    return portableName(workspace, path) ?? (isFromHere ? portableRelative(root, path) : path);
  }

  const locate = (name: string) => (name.startsWith("@") ? pathOf(workspace, name) : resolve(root, name));

  /** A new header or library in one of these would be found before the one that was read. */
  function searchedFolders({ action, args }: Invocation, read: string[]): string[] {
    const flag = action === "compile" ? /^-(?:I|iquote|isystem)(.*)/ : /^-L(.*)/;
    const named = args.flatMap(
      (arg, at) =>
        flag
          .exec(arg)
          ?.slice(1)
          .map((folder) => folder || (args[at + 1] ?? "")) ?? [],
    );
    return [...named, ...(action === "compile" ? read.map(dirname) : [])];
  }

  /** Undefined if a compile no longer finds what it read. */
  function readsOfCommand(invocation: Invocation, traced: Set<string>): string[] | undefined {
    const isOwn = (arg: string) => !traced.has(resolve(root, arg));
    const args = invocation.action === "compile" ? invocation.args : invocation.args.filter(isOwn);
    const answer = invocation.action === "archive" ? [] : ask(JSON.stringify({ ...invocation, args }));
    if (answer === undefined && invocation.action === "compile") return undefined;
    const sysroot = sysrootOf();
    const isFixed = (spelled: string) => sysroot !== undefined && isInside(resolve(root, spelled), sysroot);
    const files = [...(answer ?? []), ...args.filter((arg) => !arg.startsWith("-"))].filter(
      (it) => !isFixed(it) && readStamp(resolve(root, it)),
    );
    const isSource = (name: string) => !isAbsolute(name) && !name.includes(".lake");
    const folders = searchedFolders(invocation, files)
      .filter((it) => !isFixed(it))
      .map(nameOf)
      .filter(isSource);
    const search = invocation.action === "archive" ? [] : [...folders.map((name) => NAMES + name), ...SEARCH_VARIABLES];
    const embeds = (path: string) =>
      isSource(nameOf(path)) && ASSEMBLER_INCLUDE.test(readFileSync(resolve(root, path), "latin1"));
    const isWhole = answer !== undefined && !(invocation.action === "compile" && files.some(embeds));
    return [...files.filter(isOwn).map(nameOf), ...search, ...(isWhole ? [] : [REPOSITORY])];
  }

  /** An `#include` may name a folder too. */
  const hashNames = memoise((folder: string | undefined): Hashed | undefined => {
    if (folder === undefined) return undefined;
    const paths: string[] = [];
    walkFiles(
      folder,
      (name) => !isLitter(name),
      (path) => SEARCHED.test(path) && paths.push(path),
    );
    const digest = sha256(JSON.stringify(paths.map((path) => portableRelative(folder, path))));
    return { digest, modifiedMs: 0, changedMs: lastDeletion(folder, paths) };
  });

  function hashOne(name: string, owner: ReadPackage, target: string): Hashed | undefined {
    if (SEARCH_VARIABLES.includes(name)) return hashVariables([name.slice(1)], env);
    if (name.startsWith(NAMES)) return hashNames(locate(name.slice(NAMES.length)));
    if (name !== REPOSITORY) {
      const path = locate(name);
      return path && readStamp(path) ? hasher.hash(path) : undefined;
    }
    const rules = owner.projectFile.targetRules.filter(({ targets }) => targets.includes(target));
    if (rules.length === 0) return repositories.hash(owner.package);
    const declared = rules.map((rule) => inputs.hashDeclared(rule, owner.package.dir));
    return combine(declared.map((part) => ["", "code" in part ? undefined : part]));
  }

  return {
    /** For a build that was made here. Undefined if that cannot be told any more. */
    find({ path, trace, traced, isCustom }: Made, mayAsk: boolean): string[] | undefined {
      const folders = [...workspace.packages.map(({ dir }) => dir), sysrootOf() ?? root].sort(
        (a, b) => b.length - a.length,
      );
      const invocations = trace.commands.map((it) =>
        mayAsk && trace.ranInRoot ? parseInvocation(it, path, root, folders) : undefined,
      );
      const found = invocations.map((it) => (it ? readsOfCommand(it, new Set(traced)) : [REPOSITORY]));
      if (found.includes(undefined)) return undefined;
      return [
        ...new Set([...(found as string[][]).flat(), ...(isCustom && !isLakesOwn(trace) ? [REPOSITORY] : [])]),
      ].sort();
    },

    /** Only `inPackages` is ever sent to a server, which could otherwise ask for the digest of any file. */
    hash(names: string[], owner: ReadPackage, target: string): { inPackages?: Hashed; outside?: Hashed } {
      const isInPackages = (name: string) => name === REPOSITORY || name.replace(NAMES, "").startsWith("@");
      const hashAll = (some: string[]) =>
        some.length === 0 ? undefined : combine(some.map((it) => [it, hashOne(it, owner, target)]));
      const hashed = {
        inPackages: hashAll(names.filter(isInPackages)),
        outside: hashAll(names.filter((it) => !isInPackages(it))),
      };
      hasher.save();
      return hashed;
    },

    /** A file among them that a fresh clone lacks, so that something must make it. */
    findMade(names: string[], owner: ReadPackage): string | undefined {
      const paths = names
        .filter((it) => !isAbsolute(it) && !/^[($]|^names:/.test(it))
        .flatMap((it) => locate(it) ?? []);
      const made =
        paths.length === 0 ? [] : [...repositories.listIgnored(owner.package), owner.buildDir].filter(existsSync);
      return paths.find((path) => made.some((folder) => isInside(path, folder)));
    },
  };
}
