import { isUtf8 } from "node:buffer";
import { existsSync, readFileSync, realpathSync, statSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { sha256 } from "../../../../protocol/digest.js";
import type { ReadPackage } from "../../../lake/config/packages.js";
import { type InputRule, PROJECT_FILE } from "../../../lake/config/project-file.js";
import type { InputTarget } from "../../../lake/lakefile/configuration.js";
import { passesFilter } from "../../../lake/lakefile/input-filter.js";
import { globMatches } from "../../../lake/names.js";
import { textDigest } from "../../../lake/sources/source-reader.js";
import type { Reason } from "../../../lake/workspace.js";
import { errorMessage } from "../../../support/errors.js";
import { isInside, portableRelative, walkFiles } from "../../../support/files.js";
import { type MemoPlace, openStatMemo, type StatMemo } from "../../../support/memo.js";
import { readStamp } from "../../../support/stamp.js";
import type { LoadedModule } from "./load-modules.js";

/** What a module reads besides its source and imports. */
export interface Extra {
  /** Empty when it reads nothing. */
  digest: string;
  /** The digests of the files and variables that Lake may not know of. */
  untraced: string[];
  /** Of those files, the one that changed last. */
  untracedFile?: HashedInput;
}

/** The reason is why they cannot be known. */
export type ExtraInputs = (loaded: LoadedModule) => Extra | Reason;

interface Part {
  digest: string;
  /** Those that Lake does not know of. */
  files: HashedInput[];
}

const NOTHING: Extra = { digest: "", untraced: [] };

export function createExtraInputs(hasher: InputHasher, env: NodeJS.ProcessEnv) {
  // One rule or target may serve thousands of modules.
  const known = new Map<InputRule | InputTarget, Part | Reason>();

  function once(input: InputRule | InputTarget, dir: string): Part | Reason {
    const part = known.get(input) ?? ("paths" in input ? rulePart(input, dir) : targetPart(input, dir));
    known.set(input, part);
    return part;
  }

  function rulePart(rule: InputRule, dir: string): Part | Reason {
    const paths = rule.paths.toSorted();
    const files: HashedInput[] = [];
    for (const path of paths) {
      const file = hasher.hash(resolve(dir, path), "detect");
      if (file === undefined) {
        return { code: "missing-input", message: `lacks ${path}, an extra input that ${PROJECT_FILE} names` };
      }
      files.push(file);
    }
    const variables = rule.variables.toSorted().map((name) => [name, env[name] ?? null]);
    return { digest: sha256(JSON.stringify([paths, files.map(({ digest }) => digest), variables])), files };
  }

  function targetPart({ path, isText, filter }: InputTarget, dir: string): Part {
    return {
      digest: hasher.hash(resolve(dir, path), isText ? "text" : "binary", filter)?.digest ?? "absent",
      files: [],
    };
  }

  function includedParts({ place, includes }: LoadedModule, isDeclared: boolean): (Part | Reason)[] {
    if (includes === undefined) return [];
    const paths = includes.paths.map((path) => includedPath(place.sourcePath, path));
    // A file that the build itself makes is not there yet when `get` needs the key.
    const { buildDir, package: pkg } = place.owner;
    const kept = paths.filter((path) => buildDir === pkg.dir || !isInside(path, buildDir));
    const parts = kept.map((path): Part => {
      const file = hasher.hash(path, "detect");
      return file === undefined ? { digest: "absent", files: [] } : { digest: file.digest, files: [file] };
    });
    if (isDeclared || (kept.length === paths.length && !includes.hasComputedPath)) return parts;
    // A pin fixes the whole checkout, and so whatever in it the file is or is made from.
    if (pkg.git !== undefined) return [...parts, { digest: pkg.git.rev, files: [] }];
    const what = includes.hasComputedPath ? "a computed path" : "a file that the build makes";
    const message = `uses include_str on ${what}; list what it depends on under [[modules]] in ${PROJECT_FILE}`;
    return [{ code: "unknown-input", message }];
  }

  function extraOf(loaded: LoadedModule): Extra | Reason {
    const { owner, target, name } = loaded.place;
    const { dir } = owner.package;
    const rules = owner.projectFile.inputRules.filter(
      ({ modules }) => modules?.some((glob) => globMatches(glob, name)) ?? true,
    );
    const isDeclared = rules.some(({ modules }) => modules !== undefined);
    const traced = target.inputs.map((input) => once(input, dir));
    const digests: string[] = [];
    const untraced: string[] = [];
    let untracedFile: HashedInput | undefined;
    for (const part of [...rules.map((rule) => once(rule, dir)), ...traced, ...includedParts(loaded, isDeclared)]) {
      if ("code" in part) return part;
      digests.push(part.digest);
      if (!traced.includes(part)) untraced.push(part.digest);
      for (const file of part.files) {
        const isTraced = target.inputs.some((input) => covers(input, dir, file.path));
        if (!isTraced && file.modifiedMs >= (untracedFile?.modifiedMs ?? 0)) untracedFile = file;
      }
    }
    return digests.length === 0 ? NOTHING : { digest: sha256(digests.join("\n")), untraced, untracedFile };
  }

  const ofModule: ExtraInputs = (loaded) => {
    const { owner, target } = loaded.place;
    if (owner.projectFile.inputRules.length + target.inputs.length === 0 && !loaded.includes) return NOTHING;
    try {
      return extraOf(loaded);
    } catch (error) {
      return { code: "unreadable-input", message: `has an input that cannot be read (${errorMessage(error)})` };
    }
  };

  /** By the rules that name no modules. Undefined when an input is missing or cannot be read. */
  function ofPackage({ projectFile, package: pkg }: ReadPackage): Extra | undefined {
    const rule = projectFile.inputRules.find(({ modules }) => modules === undefined);
    try {
      const part = rule && once(rule, pkg.dir);
      if (part === undefined || "code" in part) return part ? undefined : NOTHING;
      const [untracedFile] = part.files.toSorted((a, b) => b.modifiedMs - a.modifiedMs);
      return { digest: part.digest, untraced: [part.digest], untracedFile };
    } catch {
      return undefined;
    }
  }

  return { ofModule, ofPackage };
}

/** Lean leaves `..` to the system, which but for Windows goes up from where a linked folder really is. */
function includedPath(sourcePath: string, path: string): string {
  const folder = dirname(sourcePath);
  const spelled = resolve(folder, path);
  if (process.platform === "win32" || isInside(spelled, folder)) return spelled;
  const real = resolve(realpathSync(folder), path);
  // A link above both changes nothing, and other paths here are spelled through it.
  return existsSync(dirname(spelled)) && realpathSync(dirname(spelled)) === dirname(real) ? spelled : real;
}

function covers({ path, filter }: InputTarget, packageDir: string, file: string): boolean {
  const top = resolve(packageDir, path);
  return file === top || (isInside(file, top) && passesFilter(filter, portableRelative(top, file)));
}

/** Whether CRLF counts as LF. With `detect` it does in a file that is UTF-8 without a NUL. */
type Reading = "text" | "binary" | "detect";

interface HashedInput {
  path: string;
  digest: string;
  /** For a folder, the latest of all in it. */
  modifiedMs: number;
}

interface InputHasher {
  /** A file, or the names and contents of the files under a folder. Undefined when there is neither. */
  hash(path: string, reading: Reading, filter?: unknown): HashedInput | undefined;
  save(): void;
}

/** What tools leave in a folder, and what no two checkouts share. */
const LITTER = new Set([".git", ".lake", ".DS_Store", "Thumbs.db"]);

export function openInputHasher(place: MemoPlace): InputHasher {
  const memos = new Map<Reading, StatMemo>();

  function hashFile(path: string, reading: Reading): HashedInput | undefined {
    const memo = memos.get(reading) ?? openStatMemo(place, `inputs-${reading}-2`);
    memos.set(reading, memo);
    const stamp = readStamp(path);
    if (stamp === undefined) return undefined;
    let digest = memo.get(path, stamp);
    if (digest === undefined) {
      const bytes = readFileSync(path);
      const isText = reading === "detect" ? isUtf8(bytes) && !bytes.includes(0) : reading === "text";
      digest = isText ? textDigest(bytes) : sha256(bytes);
      memo.set(path, stamp, digest);
    }
    return { path, digest, modifiedMs: stamp[1] };
  }

  function hashFolder(top: string, reading: Reading, filter: unknown): HashedInput | undefined {
    if (!statSync(top, { throwIfNoEntry: false })?.isDirectory()) return undefined;
    const files: [name: string, digest: string][] = [];
    const folders = new Set([top]);
    let modifiedMs = 0;
    walkFiles(top, isNotLitter, (path, parents, name) => {
      const relative = [...parents, name].join("/");
      const file = passesFilter(filter, relative) ? hashFile(path, reading) : undefined;
      if (file === undefined) return;
      files.push([relative, file.digest]);
      folders.add(dirname(path));
      modifiedMs = Math.max(modifiedMs, file.modifiedMs);
    });
    // Only a folder's own time shows that a file was deleted.
    for (const folder of folders) modifiedMs = Math.max(modifiedMs, statSync(folder).mtimeMs);
    return { path: top, digest: sha256(JSON.stringify(files)), modifiedMs };
  }

  return {
    hash: (path, reading, filter) => hashFile(path, reading) ?? hashFolder(path, reading, filter),
    save() {
      for (const memo of memos.values()) memo.save();
    },
  };
}

function isNotLitter(name: string): boolean {
  return !LITTER.has(name);
}
