// Follows effects along the imports. A module is read for them only if it or something below it mentions one.

import { readFileSync } from "node:fs";
import { sha256 } from "../../../../protocol/digest.js";
import { mathlibPackages } from "../../../lake/mathlib-packages.js";
import {
  type Behaviour,
  findEffects,
  type ModuleEffects,
  mayTrigger,
  type Trigger,
} from "../../../lake/sources/effects.js";
import type { Workspace } from "../../../lake/workspace.js";
import { targetId } from "../../../model/target.js";
import { attempt } from "../../../support/attempt.js";
import { type MemoPlace, openMemoFile } from "../../../support/memo.js";
import type { LoadedModule } from "./load-modules.js";

/** The triggers that a module's imports bring. Thousands of modules share each. */
interface Imported {
  triggers: Trigger[];
  digest: string;
  mayTrigger(source: Buffer): boolean;
}

/** Of the modules that do more than compute, print or sleep. `loaded` has imports first. */
export function findBehaviours(
  workspace: Workspace,
  loaded: LoadedModule[],
  place: MemoPlace,
): Map<LoadedModule, Behaviour> {
  const behaviours = new Map<LoadedModule, Behaviour>();
  if (!loaded.some(({ mentionsEffect }) => mentionsEffect)) return behaviours;
  // Each record names the source's digest, so all checkouts of a project share them.
  const memo = openMemoFile({ ...place, root: workspace.packages[0]?.declaredName ?? "" }, "effects-3");
  const mathlibs = mathlibPackages(workspace);
  /** A set of triggers has one bit for each module that exports some. */
  const [exporters, visible] = [
    [] as Pick<Imported, "triggers" | "digest">[],
    new Array<bigint>(loaded.length).fill(0n),
  ];
  const sets = new Map<bigint, Imported>();

  function importedBy(bits: bigint): Imported {
    let set = sets.get(bits);
    if (set === undefined) {
      // The order in which modules were reached must not show in a key.
      const below = exporters
        .filter((_, bit) => (bits >> BigInt(bit)) & 1n)
        .sort((a, b) => (a.digest < b.digest ? -1 : 1));
      const triggers = below.flatMap((it) => it.triggers);
      // Its patterns are made only for a source that the memo lacks.
      let test: Imported["mayTrigger"] | undefined;
      set = {
        triggers,
        digest: sha256(below.map(({ digest }) => digest).join()).slice(0, 16),
        mayTrigger(source) {
          test ??= mayTrigger(triggers);
          return test(source);
        },
      };
      sets.set(bits, set);
    }
    return set;
  }

  function effectsOf({ module, mentionsEffect }: LoadedModule, imported: Imported): ModuleEffects {
    const isDependency = module.package.kind === "git" || mathlibs.has(module.package);
    const prefix = `${module.sourceDigest.slice(0, 32)} ${imported.digest} ${Number(isDependency)} `;
    const known = memo.get(targetId(module));
    if (known?.startsWith(prefix)) return JSON.parse(known.slice(prefix.length));
    const bytes = attempt(() => readFileSync(module.sourcePath)) ?? Buffer.alloc(0);
    const isOpen = mentionsEffect || imported.mayTrigger(bytes);
    const found = isOpen
      ? findEffects(bytes.toString().replaceAll("\r\n", "\n"), imported.triggers, isDependency)
      : { triggers: [] };
    memo.set(targetId(module), prefix + JSON.stringify(found));
    return found;
  }

  for (const item of loaded) {
    let bits = item.imported.reduce((all, { id }) => all | (visible[id] ?? 0n), 0n);
    if (item.module.problem === undefined && (bits !== 0n || item.mentionsEffect)) {
      const { behaviour, triggers } = effectsOf(item, importedBy(bits));
      if (behaviour !== undefined) behaviours.set(item, behaviour);
      if (triggers.length > 0)
        bits |= 1n << BigInt(exporters.push({ triggers, digest: sha256(JSON.stringify(triggers)) }) - 1);
    }
    visible[item.id] = bits;
  }
  memo.save();
  return behaviours;
}
