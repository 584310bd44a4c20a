import { errorMessage } from "../support/errors.js";
import { FAULTS, type Fault } from "./traces/faults.js";
import type { Lake, Module } from "./workspace.js";

const OUT_OF_DATE_STATUS = 3;
/** Windows allows 8,191 characters where a script stands for the program; macOS, the least of the others, 256 KB. */
const COMMAND_CHARACTERS = process.platform === "win32" ? 7000 : 100_000;
/** Each run loads the workspace, which takes seconds. */
const MAX_REFUSALS = 40;

interface Questions {
  root: string;
  /** Imports first. Each of their imports is among them, or is believed to be up to date. */
  modules: Module[];
  /** Those of `modules` that are one of `stale`, or import one through any chain. */
  affectedBy(stale: Module[]): Set<Module>;
}

/**
 * Asks `lake build --no-build`. Only status 0 confirms a module; what Lake prints merely shortens the search.
 * The answers, undefined for "up to date", leave out the importers of a module that is not.
 */
export async function askLake(lake: Lake, questions: Questions): Promise<Map<Module, Fault | undefined>> {
  const answers = new Map<Module, Fault | undefined>();
  const settled = new Set<Module>();
  const pending = [questions.modules];
  const run = noBuildRunner(lake, questions.root);
  let refusals = 0;
  let failure: Fault | undefined;

  for (let group = pending.pop(); group !== undefined; group = pending.pop()) {
    const open = group.filter((module) => !settled.has(module));
    if (open.length === 0) continue;
    if (failure !== undefined) {
      for (const module of open) answers.set(module, failure);
      continue;
    }
    const targets = topmost(open).map(targetName);
    if (open.length > 1 && targets.join('" "').length > COMMAND_CHARACTERS) {
      pending.push(...halves(open));
      continue;
    }

    const { status, output } = await run(targets);
    if (status === 0) {
      for (const module of open) answers.set(module, undefined);
      continue;
    }
    if (status !== OUT_OF_DATE_STATUS) {
      failure = FAULTS.lakeFailed(output.match(/^error: .*/m)?.[0] ?? (output.trim() || `exit status ${status}`));
      pending.push(open);
      continue;
    }
    const stale = open.length === 1 ? open : namedIn(output, open);
    for (const module of stale) answers.set(module, FAULTS.lakeWouldRebuild);
    if (stale.length > 0) for (const module of questions.affectedBy(stale)) settled.add(module);
    pending.push(...(stale.length > 0 ? [open] : halves(open)));
    if (++refusals === MAX_REFUSALS) failure = FAULTS.lakeFailed("too much is out of date; run `lake build` first");
  }
  return answers;
}

function noBuildRunner(lake: Lake, root: string) {
  // Without --rehash, Lake would believe the `.hash` files.
  let flags = ["--no-build", "--rehash"];
  return async function run(targets: string[]): Promise<{ status: number; output: string }> {
    try {
      const { status, stdout, stderr } = await lake.run(["build", ...flags, ...targets], root);
      const output = `${stdout}\n${stderr}`;
      if (status === 0 || flags.length === 1 || !/unknown.*--rehash/.test(output)) return { status, output };
      // A Lake from before that flag is from before `.hash` files too.
      flags = ["--no-build"];
      return await run(targets);
    } catch (error) {
      return { status: -1, output: errorMessage(error) };
    }
  };
}

/** Lake checks a target's imports anyway. */
function topmost(modules: Module[]): Module[] {
  const imported = new Set(modules.flatMap((module) => module.imports.map((it) => it.module)));
  return modules.filter((module) => !imported.has(module));
}

function targetName(module: Module): string {
  return module.package.kind === "root" ? `+${module.name}` : `@${module.package.name}/+${module.name}`;
}

/** The later half first, for a stack that should yield imports first. */
function halves(modules: Module[]): Module[][] {
  const middle = Math.ceil(modules.length / 2);
  return [modules.slice(middle), modules.slice(0, middle)];
}

/** From Lean 4.23, Lake ends with a list of the targets that are out of date. */
function namedIn(output: string, modules: Module[]): Module[] {
  const list = output.split(/^Some required \w+ logged failures:/m)[1] ?? "";
  const names = new Set(Array.from(list.matchAll(/^- (.+?)(?::\w+)?\r?$/gm), (match) => match[1]));
  const named = modules.filter((module) => names.has(module.name));
  // Executables of two packages may both have a `Main`.
  return new Set(named.map((module) => module.name)).size === named.length ? named : [];
}
