import { errorMessage } from "../support/errors.js";
import { FAULTS, type Fault } from "./traces/faults.js";
import type { Lake, Module } from "./workspace.js";

const OUT_OF_DATE_STATUS = 3;
/** Windows allows 8,191 characters where a script stands for the program; macOS, the least of the others, 256 KB. */
const COMMAND_CHARACTERS = process.platform === "win32" ? 7000 : 100_000;
/** Each run loads the workspace, which takes seconds. */
const MAX_REFUSALS = { quick: 4, thorough: 40 };

interface Questions<Asked extends Module> {
  root: string;
  /** Imports first. Each of their imports is among them, or is believed to be up to date. */
  modules: Asked[];
  /** Those of `modules` that are one of `stale`, or import one through any chain. */
  affectedBy(stale: Asked[]): Set<Asked>;
  /** Few runs, in which Lake believes its `.hash` files as a build does. */
  quickly?: boolean;
}

/**
 * Asks `lake build --no-build`. Only status 0 confirms a module; what Lake prints merely shortens the search.
 * The answers, undefined for "up to date", leave out the importers of a module that is not.
 */
export async function askLake<Asked extends Module>(lake: Lake, questions: Questions<Asked>) {
  const answers = new Map<Asked, Fault | undefined>();
  const settled = new Set<Module>();
  const pending = [questions.modules];
  const run = noBuildRunner(lake, questions);
  const maxRefusals = MAX_REFUSALS[questions.quickly ? "quick" : "thorough"];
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
    const jobs = failedJobs(output);
    const named = namedAmong(jobs, open);
    const stale = open.length === 1 ? open : named;
    // Lake does not look at a module while a library or another target that it needs is still to be built.
    const fault = jobs.length > 0 && named.length === 0 ? FAULTS.otherInputs : FAULTS.lakeWouldRebuild;
    for (const module of stale) answers.set(module, fault);
    if (stale.length > 0) for (const module of questions.affectedBy(stale)) settled.add(module);
    pending.push(...(stale.length > 0 ? [open] : halves(open)));
    if (++refusals === maxRefusals) failure = FAULTS.lakeFailed("too much is out of date; run `lake build` first");
  }
  return answers;
}

function noBuildRunner(lake: Lake, { root, quickly }: Pick<Questions<Module>, "root" | "quickly">) {
  // Without --rehash, Lake would believe the `.hash` files.
  let flags = quickly ? ["--no-build"] : ["--no-build", "--rehash"];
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
function halves<Asked>(modules: Asked[]): Asked[][] {
  const middle = Math.ceil(modules.length / 2);
  return [modules.slice(middle), modules.slice(0, middle)];
}

/** From Lean 4.23, Lake ends with a list of the targets that are out of date. */
function failedJobs(output: string): string[] {
  const list = output.split(/^Some required \w+ logged failures:/m)[1] ?? "";
  return Array.from(list.matchAll(/^- (.+?)\r?$/gm), (match) => match[1] ?? "");
}

const NATIVE_FACET = /:(?:dynlib|shared|static|exe|(?:b?c\.)?o)(?:\.\w+)?$/;

function namedAmong<Asked extends Module>(jobs: string[], modules: Asked[]): Asked[] {
  const names = new Set(jobs.filter((job) => !NATIVE_FACET.test(job)).map((job) => job.replace(/:\w+$/, "")));
  const named = modules.filter((module) => names.has(module.name));
  // Executables of two packages may both have a `Main`.
  return new Set(named.map((module) => module.name)).size === named.length ? named : [];
}
