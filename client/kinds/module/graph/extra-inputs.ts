import { existsSync, readFileSync, realpathSync, statSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { sha256 } from "../../../../protocol/digest.js";
import { type InputRule, PROJECT_FILE } from "../../../lake/config/project-file.js";
import type { InputTarget } from "../../../lake/lakefile/configuration.js";
import { passesFilter } from "../../../lake/lakefile/input-filter.js";
import { globMatches } from "../../../lake/names.js";
import type { Behaviour } from "../../../lake/sources/effects.js";
import type { Reason } from "../../../lake/workspace.js";
import { attempt } from "../../../support/attempt.js";
import { errorMessage } from "../../../support/errors.js";
import { isInside, portableRelative } from "../../../support/files.js";
import { combine, type Hashed } from "../../inputs/hasher.js";
import { hashVariables, type Inputs } from "../../inputs/inputs.js";
import type { Keys } from "../target.js";
import type { LoadedModule } from "./load-modules.js";

/** What a module reads besides its source and imports. */
export interface Extra extends Pick<Keys, "lastChange" | "readsVariables" | "mayHoldPath" | "localOnly" | "reads"> {
  /** Empty when it reads nothing. */
  digest: string;
  /** The digests of the files and variables that Lake may not know of. */
  untraced: string[];
}

/** The reason is why they cannot be known. */
export type ExtraInputs = (loaded: LoadedModule) => Extra | Reason;

/** `name` is for the user. */
type Part = Hashed & { name: string };

const NOTHING: Extra = { digest: "", untraced: [] };
const VARIABLE_NAME = /^[A-Za-z_]\w*$/;

export function createExtraInputs(inputs: Inputs, behaviours: Map<LoadedModule, Behaviour>): ExtraInputs {
  const { workspace, hasher, repositories, env } = inputs;
  const traced = new Map<InputTarget, string>();

  function tracedDigest(input: InputTarget, dir: string): string {
    const { path, isText, filter } = input;
    const digest =
      traced.get(input) ?? hasher.hash(resolve(dir, path), isText ? "text" : "binary", filter)?.digest ?? "absent";
    traced.set(input, digest);
    return digest;
  }

  /** Stored builds may have keys that took CRLF for LF. Only where a file has no line end are those sure to be right. */
  function hashIncluded(path: string): Hashed {
    const file = hasher.hash(path);
    const hasNoLineEnd = attempt(() => !readFileSync(path).includes("\n"));
    return file !== undefined && hasNoLineEnd ? file : combine([["bytes", file]]);
  }

  function includedParts({ place, includes }: LoadedModule, isDeclared: boolean): (Part | Reason)[] {
    if (includes === undefined) return [];
    const paths = includes.paths.map((path) => includedPath(place.sourcePath, path));
    // A file that the build itself makes is not there yet when `get` needs the key.
    const { buildDir, package: pkg } = place.owner;
    const kept = paths.filter((path) => buildDir === pkg.dir || !isInside(path, buildDir));
    const parts = kept.map((path): Part => {
      const file = hashIncluded(path);
      const isTraced = place.target.inputs.some((input) => covers(input, pkg.dir, path));
      return { ...file, ...(isTraced && { modifiedMs: 0, changedMs: 0 }), name: path };
    });
    if (isDeclared || (kept.length === paths.length && !includes.hasComputedPath)) return parts;
    // A pin fixes the whole checkout, and so whatever in it the file is or is made from.
    if (pkg.git !== undefined) return [...parts, { ...repositories.hash(pkg), name: "its pin" }];
    const what = includes.hasComputedPath ? "a computed path" : "a file that the build makes";
    const message = `uses include_str on ${what}; list what it depends on under [[modules]] in ${PROJECT_FILE}`;
    return [{ code: "unknown-input", message }];
  }

  /** The files and folders that these strings name. Lean runs in the root's folder, but code may start from its own. */
  function namedFiles({ module }: LoadedModule, strings: string[]): [string, Hashed][] {
    const bases = [workspace.root, module.package.dir, dirname(module.sourcePath)];
    return strings.flatMap((text) =>
      [...new Set(bases.map((base) => resolve(base, text)))].flatMap((path): [string, Hashed][] => {
        const stats = attempt(() => statSync(path, { throwIfNoEntry: false }));
        // A string such as "/" or "." names no input.
        const isOwnFolder =
          stats?.isDirectory() &&
          bases.some((base) => isInside(path, base)) &&
          !bases.includes(path) &&
          !text.includes(".lake");
        const hashed = stats?.isFile() || isOwnFolder ? hasher.hash(path) : undefined;
        return hashed ? [[text, hashed]] : [];
      }),
    );
  }

  function behaviourOf(loaded: LoadedModule, { effects, strings }: Behaviour, isDeclared: boolean) {
    const owner = loaded.module.package;
    const readsFiles = effects.reads ?? effects.processes;
    const files = readsFiles ? namedFiles(loaded, strings) : [];
    const variables = effects.variables ? strings.filter((text) => VARIABLE_NAME.test(text)) : [];
    const isWide = readsFiles !== undefined && !isDeclared;
    const all = combine([
      [Object.keys(effects).sort().join(), hashVariables(variables, env)],
      ["repository", isWide ? repositories.hash(owner) : undefined],
      ["ignored", isWide ? repositories.hashIgnored(owner) : undefined],
      ...files,
    ]);
    const [deed, through] = deedOf(isDeclared ? { writes: effects.writes } : effects) ?? [];
    const reads = readsFiles ?? effects.variables;
    return {
      part: { ...all, name: isWide ? "a file of the repository" : "a file that it reads" },
      mayHoldPath: effects.path !== undefined,
      localOnly: through
        ? {
            code: "side-effects",
            message: `${deed} while it compiles (through ${through}), so it is compiled where it is needed`,
          }
        : undefined,
      reads: reads
        ? {
            through: reads,
            isWide: isWide && owner.git === undefined,
            files: [...new Set(files.map(([text]) => text))],
          }
        : undefined,
    };
  }

  function extraOf(loaded: LoadedModule, behaviour: Behaviour | undefined): Extra | Reason {
    const { owner, target, name } = loaded.place;
    const { dir } = owner.package;
    const matches = ({ modules }: InputRule) => modules?.some((glob) => globMatches(glob, name)) ?? true;
    const rules = owner.projectFile.inputRules.filter(matches);
    const isDeclared = rules.some(({ modules }) => modules !== undefined);
    const declared = rules.map((rule) => ({ ...inputs.hashDeclared(rule, dir), name: rule.paths.join(" or ") }));
    const { part: ownPart = [], ...found } = behaviour ? behaviourOf(loaded, behaviour, isDeclared) : {};
    const parts: Part[] = [];
    for (const part of [...declared, ...includedParts(loaded, isDeclared), ownPart].flat()) {
      if ("code" in part) return part;
      parts.push(part);
    }
    const untraced = parts.map(({ digest }) => digest);
    const digests = untraced.toSpliced(rules.length, 0, ...target.inputs.map((input) => tracedDigest(input, dir)));
    if (digests.length === 0) return NOTHING;
    const [latest] = parts.toSorted((a, b) => b.modifiedMs - a.modifiedMs);
    const { modifiedMs, changedMs } = combine(parts.map((part) => [part.name, part]));
    return {
      ...found,
      digest: sha256(digests.join("\n")),
      untraced,
      lastChange: latest && { name: latest.name, modifiedMs, changedMs },
      readsVariables: behaviour?.effects.variables !== undefined || rules.some(({ variables }) => variables.length > 0),
    };
  }

  return (loaded) => {
    const [{ owner, target }, behaviour] = [loaded.place, behaviours.get(loaded)];
    if (owner.projectFile.inputRules.length + target.inputs.length === 0 && !loaded.includes && !behaviour)
      return NOTHING;
    try {
      return extraOf(loaded, behaviour);
    } catch (error) {
      return { code: "unreadable-input", message: `has an input that cannot be read (${errorMessage(error)})` };
    }
  };
}

/** What no key can stand for, and the word through which it comes. */
function deedOf({ writes, processes, anyVariable }: Behaviour["effects"]): [string, string] | undefined {
  if (writes) return ["writes files", writes];
  if (processes) return ["starts a process", processes];
  return anyVariable ? ["reads a variable whose name it computes", anyVariable] : undefined;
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
