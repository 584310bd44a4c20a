// Lake accepts a build only beside imports that hash as those it was built against, and a target may have several
// results. This picks one for each target so that many fit together. Finding the very most is NP-hard.

import { toHex } from "../../lake/hash.js";
import type { Candidate } from "./candidate.js";
import { buildId } from "./disk/read-build.js";
import { createImportMatcher } from "./match-imports.js";
import type { ModuleTarget } from "./target.js";

export interface Offer {
  /** In order of preference. */
  results: Candidate[];
  /** It lies in a git package that has just what its pin says, and no `.hash` file of it would mislead Lake. */
  isAtPin?: boolean;
}

export type Choice = Chosen | Clash;

export interface Chosen {
  result: Candidate;
  /** The result's, but that of a `module` file follows the builds that its imports have here. */
  build: string;
  /** Lake will accept it. Otherwise Lake judges it, as it would an old build folder. */
  confirmed: boolean;
  clash?: undefined;
}

/** Every result was built against other bytes of `clash` than the confirmed ones. */
interface Clash {
  result?: undefined;
  confirmed: false;
  clash: ModuleTarget;
}

/** Each costs a pass over all targets. */
const MAX_RETRIES = 16;

/** `targets` lists imports first. A target with no result gets no choice. */
export function selectResults(targets: ModuleTarget[], offers: Map<ModuleTarget, Offer>): Map<ModuleTarget, Choice> {
  let best = { choices: chooseGreedily(targets, offers), narrowed: offers };
  let retries = 0;
  // A clash may come from an early choice that only looked as good. Insist on the loser's imports, and compare.
  for (const target of targets.toReversed()) {
    for (const result of best.choices.get(target)?.clash ? (offers.get(target)?.results ?? []) : []) {
      const insisted = offersUnder(target, result, offers);
      if (insisted === undefined) continue;
      if (++retries > MAX_RETRIES) return best.choices;
      const narrowed = new Map([...best.narrowed, ...insisted]);
      const choices = chooseGreedily(targets, narrowed);
      if (countConfirmed(choices) > countConfirmed(best.choices)) best = { choices, narrowed };
    }
  }
  return best.choices;
}

/** The offers of `top` and of all below it, cut down to the builds that `result` was made from, if any are on offer. */
function offersUnder(
  top: ModuleTarget,
  result: Candidate,
  offers: Map<ModuleTarget, Offer>,
): Map<ModuleTarget, Offer> | undefined {
  const narrowed = new Map<ModuleTarget, Offer>([[top, { results: [result] }]]);
  // A map's iterator also visits what is added on the way.
  for (const [target, { results }] of narrowed) {
    for (const [index, { module: imported }] of target.imports.entries()) {
      const offer = imported && !narrowed.has(imported) ? offers.get(imported) : undefined;
      const fitting = offer?.results.filter(({ build }) => build === results[0]?.importBuilds[index]);
      if (imported && fitting?.length) narrowed.set(imported, { ...offer, results: fitting });
    }
  }
  return narrowed.size > 1 ? narrowed : undefined;
}

function countConfirmed(choices: Map<ModuleTarget, Choice>): number {
  return [...choices.values()].filter(({ confirmed }) => confirmed).length;
}

/** A result as it would lie among the choices so far. */
interface Fit extends Chosen {
  /** How many of its imports are as it needs them. */
  matches: number;
}

/** From the imports up, takes the result that fits the choices so far and can carry the most targets. */
function chooseGreedily(targets: ModuleTarget[], offers: Map<ModuleTarget, Offer>): Map<ModuleTarget, Choice> {
  const choices = new Map<ModuleTarget, Choice>();
  const hashesMatch = createImportMatcher((target) => choices.get(target)?.result);
  /** Those that stay as they are on disk, with all that they import. */
  const undisturbed = new Set<ModuleTarget>();
  let dependents: Dependents | undefined;

  function fitOf(target: ModuleTarget, result: Candidate): Fit | Clash {
    let confirmed = result.isCertain;
    let [matches, hasOtherBuilds] = [0, false];
    for (const [index, imported] of target.imports.entries()) {
      const { module, origin } = imported;
      if (module === undefined) {
        confirmed &&= origin === "toolchain" || result.hasOurPins;
        continue;
      }
      const [wanted, choice] = [result.importBuilds[index], choices.get(module)];
      const isOnPin = isTakenOnPin(target, result, module, offers);
      if (choice?.result === undefined) {
        confirmed &&= isOnPin && choice === undefined;
      } else if (wanted === choice.build || hashesMatch(target, result, imported)) {
        matches++;
        hasOtherBuilds ||= wanted !== choice.build;
        confirmed &&= choice.confirmed || (isOnPin && undisturbed.has(module));
      } else if ((wanted || result.hasOtherImports) && choice.confirmed) {
        return { confirmed: false, clash: module };
      } else {
        confirmed = false;
      }
    }
    const build = confirmed && hasOtherBuilds && target.isModuleFile ? buildHere(target, result) : result.build;
    return { result, build, confirmed, matches };
  }

  function buildHere(target: ModuleTarget, result: Candidate): string {
    const importBuilds = importBuildsHere(target, result, choices);
    const traced = importBuilds.filter((_, index) => target.imports[index]?.origin !== "toolchain");
    const ids = traced.map((build) => build ?? undefined);
    return buildId(toHex(result.trace()?.depHash ?? 0n), result.files, ids);
  }

  function best(target: ModuleTarget, fits: (Fit | Clash)[]): Choice | undefined {
    const usable = fits.filter((fit) => fit.result !== undefined);
    const confirmed = usable.filter((fit) => fit.confirmed);
    if (confirmed.length === 0) return highest(usable, (fit) => rankUnconfirmed(target, fit)) ?? fits[0];
    if (confirmed.every(({ build }) => build === confirmed[0]?.build)) {
      return highest(confirmed, ({ result }) => Number(result.inPlace));
    }
    dependents ??= mapDependents(targets, offers, choices);
    const { count } = dependents;
    return highest(confirmed, ({ build, result }) => 2 * count(target, build) + Number(result.inPlace));
  }

  for (const target of targets) {
    const fits = offers.get(target)?.results.map((result) => fitOf(target, result)) ?? [];
    const choice = fits.length > 1 ? best(target, fits) : fits[0];
    if (choice !== undefined) choices.set(target, choice);
    if (choice?.result?.inPlace && target.imports.every(({ module }) => !module || undisturbed.has(module))) {
      undisturbed.add(target);
    }
    dependents?.settle(target, choice);
  }
  return choices;
}

/** The builds of a target's imports once the choices are carried out. */
export function importBuildsHere(
  target: ModuleTarget,
  result: Candidate,
  choices: Map<ModuleTarget, Choice>,
): (string | null)[] {
  return target.imports.map(({ module }, index) => {
    const choice = module && choices.get(module);
    return choice?.result ? choice.build : (result.importBuilds[index] ?? null);
  });
}

/** Whether Lake will make of this import, or find in it, just what the result was built against. */
function isTakenOnPin(
  importer: ModuleTarget,
  result: Candidate,
  imported: ModuleTarget,
  offers: Map<ModuleTarget, Offer>,
): boolean {
  return result.hasOurPins && offers.get(imported)?.isAtPin === true && importer.takesOnPin(imported);
}

/**
 * Ranks results of which none is confirmed. The most imports as it needs them; then one that was built from these very
 * sources; then the one in place, so that nothing which Lake might keep is replaced by a mere guess.
 */
function rankUnconfirmed({ keys }: ModuleTarget, { matches, result }: Fit): number {
  const isExact = result.isCertain && result.offer !== undefined && result.offer.build.key === keys?.key;
  return 4 * matches + 2 * Number(isExact) + Number(result.inPlace);
}

/** Among equals, the first. */
function highest<Item>(items: Item[], score: (item: Item) => number): Item | undefined {
  const scores = items.map(score);
  return items[scores.indexOf(Math.max(...scores))];
}

interface Dependents {
  /** How many targets could still be kept on top of this build. */
  count(target: ModuleTarget, build: string): number;
  /** Rules out whatever rests on a build of `target` other than the one chosen. */
  settle(target: ModuleTarget, choice: Choice | undefined): void;
}

interface BuildNode {
  target: ModuleTarget;
  /** How many results could still supply it. */
  suppliers: number;
  dependents: { node: BuildNode; ruledOut: boolean }[];
  visit: number;
}

/** The graph of which results rest on which builds. It is made only when there is a real choice. */
function mapDependents(
  targets: ModuleTarget[],
  offers: Map<ModuleTarget, Offer>,
  decided: Map<ModuleTarget, Choice>,
): Dependents {
  const nodes = new Map<ModuleTarget, Map<string, BuildNode>>();
  for (const target of targets) {
    const builds = new Map<string, BuildNode>();
    nodes.set(target, builds);
    for (const result of offers.get(target)?.results ?? []) {
      const supports = supportsOf(target, result);
      if (supports === undefined) continue;
      const node = builds.get(result.build) ?? { target, suppliers: 0, dependents: [], visit: 0 };
      builds.set(result.build, node);
      node.suppliers++;
      const dependent = { node, ruledOut: false };
      for (const support of supports) support.dependents.push(dependent);
    }
  }

  /** Undefined when an import's build is one that nobody offers. */
  function supportsOf(target: ModuleTarget, result: Candidate): BuildNode[] | undefined {
    const supports: BuildNode[] = [];
    for (const [index, { module: imported }] of target.imports.entries()) {
      if (imported === undefined) continue;
      const wanted = result.importBuilds[index];
      const support = wanted ? nodes.get(imported)?.get(wanted) : undefined;
      if (support !== undefined) supports.push(support);
      else if (offers.get(imported)?.results.length || !isTakenOnPin(target, result, imported, offers))
        return undefined;
    }
    return supports;
  }

  function settle(target: ModuleTarget, choice: Choice | undefined): void {
    const chosen = choice?.result && choice.build;
    const lost = [...(nodes.get(target) ?? [])].filter(([build]) => build !== chosen).map(([, node]) => node);
    for (let node = lost.pop(); node !== undefined; node = lost.pop()) {
      for (const dependent of node.dependents) {
        if (dependent.ruledOut) continue;
        dependent.ruledOut = true;
        if (--dependent.node.suppliers === 0) lost.push(dependent.node);
      }
    }
  }

  let visit = 0;
  function count(target: ModuleTarget, build: string): number {
    visit++;
    const reached = new Set<ModuleTarget>();
    const pending = [nodes.get(target)?.get(build)];
    for (let node = pending.pop(); node !== undefined; node = pending.pop()) {
      for (const { node: above, ruledOut } of node.dependents) {
        if (ruledOut || above.visit === visit) continue;
        above.visit = visit;
        reached.add(above.target);
        pending.push(above);
      }
    }
    return reached.size;
  }

  for (const [target, choice] of decided) settle(target, choice);
  return { count, settle };
}
