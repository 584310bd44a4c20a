import { statSync } from "node:fs";
import { isAbsolute, resolve } from "node:path";
import { REPOSITORY } from "../kinds/file/reads.js";
import { planWantedFiles } from "../kinds/file/run.js";
import { changedPins } from "../kinds/module/compare-history.js";
import { wantedFromMathlib } from "../kinds/module/mathlib-cache.js";
import type { ModuleTarget } from "../kinds/module/target.js";
import { openProject } from "../kinds/open-project.js";
import { PROJECT_FILE } from "../lake/config/project-file.js";
import type { RunOptions } from "../settings/run-options.js";
import type { Settings } from "../settings/settings.js";
import { usageError } from "../support/errors.js";
import type { Miss } from "../sync/report.js";
import { settingsForReading } from "./get.js";
import { runGet } from "./get-pass.js";
import type { GetOutcome } from "./get-result.js";
import { describeOtherScope } from "./other-scopes.js";

interface Answer {
  package: string;
  module: string;
  hit: boolean;
  /** Stable: `up-to-date`, `cached`, `unconfirmed`, or the code of a miss. */
  code: string;
  reason: string;
  /** The module, then each import down to the one at fault. */
  chain: string[];
  /** The last of `chain`. Absent for a hit. */
  rootCause?: { module: string; code: string; reason: string };
  hint?: string;
}

const BUILD_AND_PUT = "Build it, and `lake-cache put` shares the result.";
const SIGN = "Have it uploaded again with LAKE_CACHE_SIGNING_KEY set to a key in `trusted-keys`.";

/** By the root cause's code. */
const HINTS: Record<string, string> = {
  "source-changed": `Nobody has uploaded a build of the file as it is here. ${BUILD_AND_PUT}`,
  "extra-input-changed": BUILD_AND_PUT,
  "never-uploaded": `${BUILD_AND_PUT} If CI should have, \`lake-cache put --verbose\` there says why it did not.`,
  "toolchain-changed": "Every module needs building once for each toolchain.",
  "pin-changed": "If you did not mean to run `lake update`, restore lake-manifest.json from git.",
  "incoherent-import": "Two builds of one source differ. A `put` of one whole build makes them fit.",
  "lake-refuses": `It was built with other native code, or the lakefile is configured otherwise here. ${BUILD_AND_PUT}`,
  unsigned: SIGN,
  "untrusted-signer": SIGN,
  "bad-signature": "Tell the server's admin: the store or the connection has been tampered with, or is damaged.",
  revoked: BUILD_AND_PUT,
  "no-warnings": BUILD_AND_PUT,
  "archive-gone": "Run `lake-cache put` where it is built.",
};

/** Why one module, given by name or file, would or would not come from the cache. Changes nothing. */
export async function why(target: string, options: RunOptions): Promise<Answer> {
  const settings = settingsForReading(options);
  const ofFile = await whyFile(target, settings, options);
  if (ofFile !== undefined) return ofFile;
  const outcome = await runGet(
    settings,
    { ...options, targets: [target], strict: true },
    { dryRun: true, thorough: true },
  );
  const module = targetOf(outcome.modules.targets, target);
  const { standing, miss: known } = outcome.findings.get(module) ?? {};
  const base = { package: module.package.name, module: module.name, chain: [module.name] };
  if (standing === "upToDate") return { ...base, hit: true, code: "up-to-date", reason: "it is built here already" };
  if (standing === "restored")
    return { ...base, hit: true, code: "cached", reason: "`lake-cache get` would restore it" };

  const miss = known ?? unconfirmedMiss(outcome, module);
  const chain = [miss];
  for (let link = miss.below; link !== undefined; link = link.below) chain.push(link);
  const root = chain.at(-1) ?? miss;
  const { mathlib, modules: run } = outcome;
  const isMathlibs = mathlib !== undefined && wantedFromMathlib(run).some(({ name }) => name === root.name);
  return {
    ...base,
    hit: false,
    code: miss.code,
    reason: miss.message,
    chain: chain.map((link) => link.name),
    rootCause: { module: root.name, code: root.code, reason: root.message },
    hint: isMathlibs
      ? mathlibHint(mathlib.notRun)
      : ((outcome.elsewhere.map(describeOtherScope).join("\n") || undefined) ??
        narrowingHint(run.targets.find(({ name }) => name === root.name)) ??
        HINTS[root.code]),
  };
}

function mayBeOutput(target: string, cwd: string): boolean {
  const isFolder = statSync(resolve(cwd, target), { throwIfNoEntry: false })?.isDirectory();
  return /[\\/]/.test(target) && !target.endsWith(".lean") && !isFolder;
}

/** The facets that are a module's own outputs. */
const MODULE_FACET = /:(?:leanArts|olean\w*|ilean|ir\w*|c|bc)$/;

/** Undefined unless it is a file target's path, or what Lake calls one. */
async function whyFile(spelled: string, given: Settings, options: RunOptions): Promise<Answer | undefined> {
  const settings = { ...given, native: "all" as const };
  const { files } = await openProject(settings, { ...options, targets: [], onWarning: undefined }, true);
  const named =
    files.executableCalled(spelled) ??
    (mayBeOutput(spelled, given.cwd) ? files.at(resolve(given.cwd, spelled)) : undefined);
  if (named === undefined) {
    if (!/:[\w.]+$/.test(spelled) || MODULE_FACET.test(spelled)) return undefined;
    throw usageError(
      "not-one-module",
      `"${spelled}" is not a module or an executable.`,
      "Give the path of the file that Lake makes for it.",
    );
  }
  const { files: run, findings } = await runGet(settings, { ...options, targets: [], strict: true }, { dryRun: true });
  const { graph } = run;
  const target = graph.at(named.path) ?? named;
  const { wanted, choiceOf } = planWantedFiles(run);
  const choice = wanted.get(target) ?? choiceOf(target);
  const base = { package: target.package.name, module: target.name, chain: [target.name] };
  if (choice.reason !== undefined) {
    const { code, message: reason } = findings.get(target)?.miss ?? choice.reason;
    const isWide = [run.onDisk.get(target) ?? [], run.offered.get(target) ?? []]
      .flat()
      .some(({ output }) => output.reads?.includes(REPOSITORY));
    const hint = isWide ? declaration("targets", target.name, []) : HINTS[code];
    return { ...base, hit: false, code, reason, rootCause: { module: target.name, code, reason }, hint };
  }
  if (choice.result?.inPlace) return { ...base, hit: true, code: "up-to-date", reason: "it is built here already" };
  const { native } = given;
  const isNeeded = target.type !== "executable" || (native === "needed" && graph.neededExecutables().includes(target));
  const how = native === "all" || (isNeeded && native !== "none") ? "" : " with LAKE_CACHE_NATIVE=all";
  return { ...base, hit: true, code: "cached", reason: `\`lake-cache get\` would restore it${how}` };
}

/** For a module that is bound to the whole repository. */
function narrowingHint(module: ModuleTarget | undefined): string | undefined {
  const { reads, localOnly } = module?.keys ?? {};
  return module && reads?.isWide && !localOnly ? declaration("modules", module.name, reads.files) : undefined;
}

function declaration(table: string, name: string, files: string[]): string {
  const lines = [
    `[[${table}]]`,
    `match = ${JSON.stringify([name])}`,
    `extra-inputs = ${JSON.stringify(files.filter((it) => !isAbsolute(it)))}`,
  ];
  return [`To bind it to less, list all that it reads in its package's ${PROJECT_FILE}:`, ...lines].join("\n");
}

function mathlibHint(notRun: string | undefined): string {
  return notRun === undefined
    ? "Mathlib's own cache may have it, and `lake-cache get` will run `lake exe cache get` for it."
    : `Mathlib's own cache may have it, but \`lake exe cache get\` is not run, because ${notRun}.`;
}

/** The project holds the target and its imports, so the target is the one module that nothing imports. */
function targetOf(modules: ModuleTarget[], target: string): ModuleTarget {
  const imported = new Set(modules.flatMap((module) => module.imports.map((it) => it.module)));
  const tops = modules.filter((module) => !imported.has(module));
  const named = modules.find((module) => module.name === target || module.sourcePath === resolve(target));
  const module = named ?? (tops.length === 1 ? tops[0] : undefined);
  if (module !== undefined) return module;
  throw usageError(
    "not-one-module",
    `"${target}" is not one module.`,
    "Name one, or run `lake-cache status --verbose`.",
  );
}

/** Follows the imports that are not hits, down to the one that Lake must build. */
function unconfirmedMiss(outcome: GetOutcome, top: ModuleTarget): Miss {
  const isDoubtful = (module: ModuleTarget | undefined) =>
    module && !outcome.modules.plan.choices.get(module)?.confirmed;
  const path: ModuleTarget[] = [];
  let module: ModuleTarget | undefined = top;
  for (
    ;
    module && !outcome.findings.get(module)?.miss;
    module = module.imports.find((it) => isDoubtful(it.module))?.module
  ) {
    path.push(module);
  }
  const root = module && outcome.findings.get(module)?.miss;
  const lowest = path.at(-1) ?? top;
  const offer = outcome.modules.plan.choices.get(lowest)?.result?.offer;
  const builtUnder = offer?.place === "server" ? offer.build.inputs.pins : undefined;
  const pins = builtUnder ? changedPins(builtUnder, lowest.keys?.inputs().pins ?? {}) : [];
  let doubt = "the inputs that only Lake knows, such as native libraries, are the ones that it was built with";
  if (pins.length > 0) doubt = `what it imports is as it was before lake-manifest.json changed: ${pins.join(", ")}`;
  if (root) doubt = `${root.name} comes out the same when built here (${root.message})`;
  const message = `there is a build of it, which Lake will keep only if ${doubt}`;
  const link = (below: Miss | undefined, { name }: ModuleTarget): Miss => ({
    name,
    code: "unconfirmed",
    message,
    cause: message,
    below,
  });
  return link(path.slice(1).reduceRight(link, root), top);
}
