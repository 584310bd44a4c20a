import { TRUSTED_SCOPE } from "../../protocol/names.js";
import { formatSize } from "../../protocol/quantities.js";
import type { GetResult } from "../commands/get-result.js";
import { describeOtherScope } from "../commands/other-scopes.js";
import type { PutResult } from "../commands/put.js";
import type { ShareResult } from "../share/job.js";
import { groupBy } from "../support/group-by.js";
import { count, duration, grouped, type Part, print, printParagraphs } from "./terminal.js";

const MAX_GROUPS = 8;
const NAMES_PER_GROUP = 3;
const NAMES_WIDTH = 72;

/** "would" is for `status`. */
type Tense = "did" | "would";

/** With `verbose`, every miss gets a line. */
export function printGetSummary(result: GetResult, tense: Tense, verbose = false): void {
  const { needed, hits, ofNeeded, missed, bytes, mathlib, targets, uncertain } = result;
  const isIdle = hits === needed && targets.upToDate === targets.needed && result.restored === 0;
  if (isIdle && uncertain === undefined) {
    const others = targets.needed > 0 ? ` and ${count(targets.needed, "other target")}` : "";
    const verb = needed === 1 && others === "" ? "is" : "are";
    print(["green", "Lake has nothing to compile"], `: ${count(needed, "module")}${others} ${verb} up to date.`);
    return;
  }
  const saved = result.savedSeconds && `${result.untimed ? "at least " : ""}${duration(result.savedSeconds)}`;
  print(
    uncertain === undefined
      ? describeWork(result, tense)
      : ["bold", `It is too early to tell what Lake will compile: ${uncertain}.`],
    saved ? ` ${tense === "did" ? "Saved" : "Would save"} ${saved} of compile time.` : "",
  );
  // Rounded down, so that 100% means all.
  const rate = needed === 0 ? "No modules" : `${Math.floor((100 * hits) / needed)}% hit rate`;
  const moved = `${formatSize(bytes)} ${tense === "did" ? "downloaded" : "to download"}`;
  print(`${rate}: ${describeCounts({ ...ofNeeded, missed }, tense)}; ${moved}.`);
  const extra = result.restored - ofNeeded.restored;
  if (extra > 0)
    print([
      "dim",
      `${tense === "did" ? "Also restored" : "Also to restore"}: ${count(extra, "module")} that the build does not need.`,
    ]);
  if (mathlib !== undefined) print(describeMathlib(mathlib));
  printReasons(
    verbose,
    groupBy(missed, (miss) => miss.cause),
    ([first, ...rest]) =>
      rest.length === 0
        ? `${first.module} misses: ${first.reason}`
        : `${count(rest.length + 1, "module")} miss because ${first.cause}`,
  );
  if (result.work && result.work.jobs > 1)
    print(
      `That is about ${duration(result.work.seconds)} of compile time: enough for ${result.work.jobs} jobs with \`build --share\`.`,
    );
  for (const scope of result.otherScopes ?? []) print(describeOtherScope(scope));
  printTargetFigures(result.targets, tense, verbose);
}

function describeWork({ missed, ofNeeded: { unconfirmed }, targets }: GetResult, tense: Tense): Part {
  const [will, others] = [tense === "did" ? "will" : "would", targets.missed.length + targets.unconfirmed];
  const certain = `Lake ${will} compile ${count(missed.length, "module")}`;
  if (missed.length > 0)
    return ["bold", `${certain}${unconfirmed > 0 ? `, and perhaps ${grouped(unconfirmed)} more` : ""}.`];
  if (unconfirmed > 0) return ["bold", `Lake may compile ${count(unconfirmed, "module")}.`];
  if (others > 0) return ["bold", `Lake ${will} compile no module, and build up to ${count(others, "other target")}.`];
  return ["green", `Lake ${tense === "did" ? "has" : "would have"} nothing to compile.`];
}

function printTargetFigures(figures: GetResult["targets"], tense: Tense, verbose: boolean): void {
  if (figures.needed === 0) return;
  print(`Other targets: ${describeCounts(figures, tense)}.`);
  printTargetReasons(figures.missed, "missed", verbose);
}

function describeCounts(figures: GetResult["ofNeeded"] & { missed: unknown[] }, tense: Tense): string {
  const { restored, upToDate, unconfirmed, missed } = figures;
  const parts = [
    `${grouped(restored)} ${tense === "did" ? "restored" : "to restore"}`,
    `${grouped(upToDate)} up to date`,
    ...(unconfirmed > 0 ? [`${grouped(unconfirmed)} unconfirmed`] : []),
    `${grouped(missed.length)} missed`,
  ];
  return parts.join(", ");
}

function printTargetReasons(targets: GetResult["targets"]["missed"], verb: string, verbose: boolean): void {
  const items = targets.map(({ target, ...rest }) => ({ module: target, ...rest }));
  printReasons(
    verbose,
    groupBy(items, ({ code }) => code),
    ([{ module, reason }, ...rest]) =>
      rest.length === 0
        ? `${module} ${verb}: ${reason}`
        : `${count(rest.length + 1, "target")} ${verb}, such as ${module}: ${reason}`,
  );
}

function describeMathlib({ wanted, notRun, supplied }: NonNullable<GetResult["mathlib"]>): string {
  const modules = count(wanted, "needed module");
  if (supplied !== undefined) return `Mathlib's cache supplied ${grouped(supplied)} of ${modules} that ours lacks.`;
  const plan =
    notRun === undefined
      ? "`get` would run `lake exe cache get`"
      : `\`lake exe cache get\` is not run, because ${notRun}`;
  return `Mathlib's cache may have ${modules}; ${plan}.`;
}

export function printShareSummary({ compiled, received, waitedSeconds }: ShareResult): void {
  const parts = `compiled ${count(compiled, "module")} here, received ${grouped(received)} from other jobs`;
  print(["bold", "Shared build"], `: ${parts}, and waited ${duration(waitedSeconds)} for them.`);
}

export function printPutSummary(result: PutResult, verbose = false, verb = "uploaded"): void {
  const { uploaded, present, leftToMathlib, bytes, scope, targets } = result;
  const skipped = result.skipped.filter(({ unneeded }) => !unneeded);
  const where = scope === TRUSTED_SCOPE ? "" : ` to the scope ${scope}`;
  print(
    [uploaded + present > 0 ? "green" : "bold", `${count(uploaded, "module")} ${verb}${where}`],
    `, ${grouped(present)} already there, ${grouped(skipped.length)} skipped; ${formatSize(bytes)} sent.`,
  );
  if (leftToMathlib !== undefined) {
    print([
      "dim",
      `Left out ${count(leftToMathlib, "module")} from Mathlib's cache; \`put --package mathlib\` uploads them.`,
    ]);
  }
  printReasons(
    verbose,
    groupBy(skipped, (skip) => skip.code),
    (group) => {
      const [{ module, reason }] = group;
      if (group.length === 1) return `${module} was skipped: ${reason}`;
      const alike = group.every((skip) => skip.reason === reason);
      return `${count(group.length, "module")} skipped${alike ? "" : `, such as ${module}`}: ${reason}`;
    },
  );
  if (targets.uploaded + targets.present + targets.skipped.length === 0) return;
  print(
    `Other targets: ${grouped(targets.uploaded)} ${verb}, ${grouped(targets.present)} already there, ${grouped(targets.skipped.length)} skipped.`,
  );
  printTargetReasons(targets.skipped, "skipped", verbose);
}

interface Explained {
  module: string;
  reason: string;
  /** How long it took to build before. */
  seconds?: number;
}

/** The costliest groups first, each with a few of its names. */
function printReasons<Item extends Explained>(
  verbose: boolean,
  groups: Map<string, Item[]>,
  describe: (group: [Item, ...Item[]]) => string,
): void {
  const sorted = costliestFirst([...groups.values()]) as [Item, ...Item[]][];
  if (verbose) {
    printParagraphs(sorted.flat().map((item) => [`  ${item.module}: ${item.reason}${costNote([item])}`]));
    return;
  }
  const lines: Part[][] = sorted.slice(0, MAX_GROUPS).flatMap((group) => {
    const names = group.slice(0, NAMES_PER_GROUP).map((item) => item.module);
    while (names.length > 1 && names.join(", ").length > NAMES_WIDTH) names.pop();
    const examples: Part[] = [["dim", `    ${names.join(", ")}${group.length > names.length ? ", …" : ""}`]];
    const line = [`  ${describe(group)}${costNote(group)}`];
    return group.length === 1 ? [line] : [line, examples];
  });
  const rest = sorted.slice(MAX_GROUPS).reduce((sum, group) => sum + group.length, 0);
  if (rest > 0) lines.push([`  and ${grouped(rest)} more; --verbose lists them all`]);
  printParagraphs(lines);
}

/** For the order alone, an item that was not timed counts as an average one. */
function costliestFirst<Item extends Explained>(groups: Item[][]): Item[][] {
  const times = timesOf(groups.flat());
  const average = times.length === 0 ? 1 : sum(times) / times.length;
  const cost = ({ seconds }: Item) => seconds ?? average;
  return groups
    .map((group) => ({ items: group.toSorted((a, b) => cost(b) - cost(a)), total: sum(group.map(cost)) }))
    .sort((a, b) => b.total - a.total)
    .map(({ items }) => items);
}

function costNote(items: Explained[]): string {
  const times = timesOf(items);
  return times.length === 0
    ? ""
    : ` (last took ${times.length < items.length ? "at least " : ""}${duration(sum(times))})`;
}

const timesOf = (items: Explained[]) => items.flatMap(({ seconds }) => seconds ?? []);

const sum = (numbers: number[]) => numbers.reduce((total, number) => total + number, 0);
