// Lake accepts a module only beside the very import bytes that it was built against, and one key may have several
// builds. This picks one build for each module so that many fit together. Finding the very most is NP-hard.
import type { Import, Module } from "../lake/workspace.js";
import type { OpenedEntry } from "../remote/entries.js";

/** Each costs a pass over all modules. */
const MAX_SECOND_THOUGHTS = 16;

/** `modules` lists imports first. A module with no candidate gets no choice. */
export function selectBuilds(modules: Module[], offers: Map<Module, Offer>): Map<Module, Choice> {
  let best = { choices: chooseGreedily(modules, offers), narrowed: offers };
  let attempts = 0;
  // A clash may come from an early choice that only looked as good. Insist on the loser's imports, and compare.
  for (const module of modules.toReversed()) {
    for (const candidate of best.choices.get(module)?.clash ? (offers.get(module)?.candidates ?? []) : []) {
      if (++attempts > MAX_SECOND_THOUGHTS) return best.choices;
      const narrowed = new Map([...best.narrowed, ...offersUnder(module, candidate, offers)]);
      const choices = chooseGreedily(modules, narrowed);
      if (countConfirmed(choices) > countConfirmed(best.choices)) best = { choices, narrowed };
    }
  }
  return best.choices;
}

/** The offers of `top` and of all below it, cut down to the builds that `candidate` was made from. */
function offersUnder(top: Module, candidate: Candidate, offers: Map<Module, Offer>): Map<Module, Offer> {
  const narrowed = new Map<Module, Offer>([[top, { candidates: [candidate] }]]);
  // A map's iterator also visits what is added on the way.
  for (const [module, { candidates }] of narrowed) {
    for (const [index, { module: imported }] of module.imports.entries()) {
      if (imported === undefined || narrowed.has(imported)) continue;
      const fitting = offers
        .get(imported)
        ?.candidates.filter(({ build }) => build === candidates[0]?.importBuilds[index]);
      if (fitting?.length) narrowed.set(imported, { candidates: fitting });
    }
  }
  return narrowed;
}

function countConfirmed(choices: Map<Module, Choice>): number {
  return [...choices.values()].filter(({ confirmed }) => confirmed).length;
}

export interface Candidate {
  build: string;
  /** The build of each of `module.imports` that it was compiled against, where that is known. */
  importBuilds: (string | null)[];
  /** Whether it is what lies on disk now. */
  inPlace: boolean;
  /** Absent for a build that only this checkout has. */
  entry?: OpenedEntry;
}

export interface Offer {
  /** In order of preference. */
  candidates: Candidate[];
  /**
   * What importers in other packages may assume of a module in a clean git package that has no candidate: that Lake
   * will make what its pin says, or that it will keep the build on disk, which nothing could prove fresh.
   */
  footing?: "pin" | { build: string };
}

export type Choice =
  /** `confirmed`: Lake will accept it. Otherwise that depends on what Lake makes of an import. */
  | { candidate: Candidate; confirmed: boolean; clash?: undefined }
  /** Every candidate was built against other bytes of `clash`. */
  | { candidate?: undefined; confirmed: false; clash: Module };

/** Whether an importer built against `wanted` can count on this footing of its import. */
function standsOn(importer: Module, imported: Import, footing: Offer["footing"], wanted: string | null | undefined) {
  if (footing === undefined || imported.module?.package === importer.package) return false;
  return footing === "pin" || footing.build === wanted;
}

/** From the imports up, takes the build that fits the choices so far and can carry the most modules. */
function chooseGreedily(modules: Module[], offers: Map<Module, Offer>): Map<Module, Choice> {
  const choices = new Map<Module, Choice>();
  const footings = new Map<Module, Offer["footing"]>();
  let prospects: Prospects | undefined;

  function fitOf(module: Module, candidate: Candidate): Choice {
    let confirmed = true;
    for (const [index, imported] of module.imports.entries()) {
      if (imported.module === undefined) continue;
      const wanted = candidate.importBuilds[index];
      const choice = choices.get(imported.module);
      if (choice?.candidate === undefined) {
        confirmed &&= standsOn(module, imported, footings.get(imported.module), wanted);
      } else if (wanted && wanted !== choice.candidate.build) {
        return { confirmed: false, clash: imported.module };
      } else {
        confirmed &&= choice.confirmed && wanted === choice.candidate.build;
      }
    }
    return { candidate, confirmed };
  }

  /** A build on disk lasts only while nothing below it changes. */
  function isUndisturbed({ module }: Import): boolean {
    if (module === undefined) return true;
    const choice = choices.get(module);
    return choice?.candidate ? choice.confirmed && choice.candidate.inPlace : typeof footings.get(module) === "object";
  }

  function best(module: Module, fits: Choice[]): Choice | undefined {
    const usable = fits.filter((fit) => fit.candidate !== undefined);
    const confirmed = usable.filter((fit) => fit.confirmed);
    const rivals = confirmed.length > 0 ? confirmed : usable;
    if (rivals.length <= 1) return rivals[0] ?? fits[0];
    if (rivals.every((fit) => fit.candidate.build === rivals[0]?.candidate.build)) {
      return rivals.find((fit) => fit.candidate.inPlace) ?? rivals[0];
    }
    prospects ??= surveyProspects(modules, offers, choices);
    const reach = prospects.reach;
    const scores = rivals.map(({ candidate }) => 2 * reach(module, candidate.build) + Number(candidate.inPlace));
    return rivals[scores.indexOf(Math.max(...scores))];
  }

  for (const module of modules) {
    const { candidates = [], footing } = offers.get(module) ?? {};
    const fits = candidates.map((candidate) => fitOf(module, candidate));
    const choice = fits.length === 1 ? fits[0] : best(module, fits);
    if (choice !== undefined) choices.set(module, choice);
    else if (footing === "pin" || (footing && module.imports.every(isUndisturbed))) footings.set(module, footing);
    prospects?.settle(module, choice);
  }
  return choices;
}

interface Prospects {
  /** How many modules could still be confirmed on top of this build. */
  reach(module: Module, build: string): number;
  /** Rules out whatever rests on a build of `module` other than the one chosen. */
  settle(module: Module, choice: Choice | undefined): void;
}

interface BuildNode {
  module: Module;
  /** How many candidates could still supply it. */
  suppliers: number;
  dependents: { node: BuildNode; ruledOut: boolean }[];
  visit: number;
}

/** The graph of which candidates rest on which builds. It is made only when there is a real choice. */
function surveyProspects(modules: Module[], offers: Map<Module, Offer>, decided: Map<Module, Choice>): Prospects {
  const nodes = new Map<Module, Map<string, BuildNode>>();
  for (const module of modules) {
    const builds = new Map<string, BuildNode>();
    nodes.set(module, builds);
    for (const candidate of offers.get(module)?.candidates ?? []) {
      const supports = supportsOf(module, candidate);
      if (supports === undefined) continue;
      const node = builds.get(candidate.build) ?? { module, suppliers: 0, dependents: [], visit: 0 };
      builds.set(candidate.build, node);
      node.suppliers++;
      const dependent = { node, ruledOut: false };
      for (const support of supports) support.dependents.push(dependent);
    }
  }

  /** Undefined when an import's build is one that nobody offers. */
  function supportsOf(module: Module, candidate: Candidate): BuildNode[] | undefined {
    const supports: BuildNode[] = [];
    for (const [index, imported] of module.imports.entries()) {
      if (imported.module === undefined) continue;
      const wanted = candidate.importBuilds[index];
      const support = wanted ? nodes.get(imported.module)?.get(wanted) : undefined;
      if (support !== undefined) supports.push(support);
      else if (!standsOn(module, imported, offers.get(imported.module)?.footing, wanted)) return undefined;
    }
    return supports;
  }

  function settle(module: Module, choice: Choice | undefined): void {
    const chosen = choice?.confirmed ? choice.candidate.build : undefined;
    const lost = [...(nodes.get(module) ?? [])].filter(([build]) => build !== chosen).map(([, node]) => node);
    for (let node = lost.pop(); node !== undefined; node = lost.pop()) {
      for (const dependent of node.dependents) {
        if (dependent.ruledOut) continue;
        dependent.ruledOut = true;
        if (--dependent.node.suppliers === 0) lost.push(dependent.node);
      }
    }
  }

  let visit = 0;
  function reach(module: Module, build: string): number {
    visit++;
    const reached = new Set<Module>();
    const pending = [nodes.get(module)?.get(build)];
    for (let node = pending.pop(); node !== undefined; node = pending.pop()) {
      for (const { node: above, ruledOut } of node.dependents) {
        if (ruledOut || above.visit === visit) continue;
        above.visit = visit;
        reached.add(above.module);
        pending.push(above);
      }
    }
    return reached.size;
  }

  for (const [module, choice] of decided) settle(module, choice);
  return { reach, settle };
}
