// The check of a trace that holds only its hash: compute it as Lake would. A match under any formula is proof.

import { fold, type Hash, hashString, mix, NIL } from "../hash.js";
import type { Package, Workspace } from "../workspace.js";
import { FAULTS, type Fault } from "./faults.js";
import {
  directImportsHash,
  type ImportLookUp,
  identityHashes,
  type SettingsHashes,
  type Subject,
  settingsHashes,
  withoutRepeats,
} from "./input-hashes.js";
import { NO_EXTRA_TARGETS, NO_LIBRARIES } from "./recorded-inputs.js";

interface Candidate {
  depHash: Hash;
  /** The part of it that importers hash too, up to Lean 4.22. */
  deps?: Hash;
}

interface Ingredients extends SettingsHashes {
  githash: Hash;
  source: Hash;
}

export function recomputeDepHash(
  subject: Subject,
  depHash: Hash,
  lookUp: ImportLookUp,
): { fault?: Fault; deps?: Hash } {
  const { module, version, exported } = subject;
  if (subject.githash === undefined) return opaque("its .olean does not name Lean's commit, which Lake hashes");
  if (version.formula === "unknown") return opaque("only Lake can compute its hash for Lean 4.16 to 4.19");
  const settings = settingsHashes(module.settings);
  if (settings === undefined) return { fault: FAULTS.settingsUnknown };
  if (module.settings.hasOtherInputs) return { fault: FAULTS.otherInputs };
  const absent = module.imports.find((it) => (it.module ? !exported.has(it.module) : it.origin !== "toolchain"));
  if (absent !== undefined) return opaque(`its import ${absent.name} has no outputs here to compute its hash from`);

  const ingredients = { ...settings, githash: hashString(subject.githash), source: subject.sourceHash };
  const candidates =
    version.formula === "views" ? fromViews(subject, ingredients, lookUp) : fromOleans(subject, ingredients);
  if (candidates === undefined) return opaque("its hash depends on that of an import, which is not known either");
  const match = candidates.find((candidate) => candidate.depHash === depHash);
  if (match !== undefined) return { deps: match.deps };
  if (isMismatchProof(subject, settings)) return { fault: FAULTS.inputsChanged };
  return opaque("its hash is not one that lake-cache can compute from the files here");
}

function opaque(why: string): { fault: Fault } {
  return { fault: FAULTS.traceOpaque(why) };
}

function isMismatchProof(subject: Subject, settings: SettingsHashes): boolean {
  const { module, version, exported, workspace } = subject;
  if (module.imports.some((it) => it.module && exported.get(it.module)?.involvesOtherInputs)) return false;
  if (version.formula !== "views" && !settings.isOrderKnown) return false;
  if (version.formula !== "early") return version.isFormulaExact && subject.isFormulaEstablished;
  return /^4\.1[12]\./.test(workspace.toolchain.version ?? "") && module.package.requires.length === 0;
}

/** Lean 4.23 and later. */
function fromViews(subject: Subject, it: Ingredients, lookUp: ImportLookUp): Candidate[] | undefined {
  const imports = directImportsHash(subject.module, lookUp);
  if (imports === undefined) return undefined;
  const deps = fold([NO_EXTRA_TARGETS, imports]);
  const starts = [...wrappedDeps(deps).map((wrapped) => [wrapped]), [deps, NO_LIBRARIES]];
  const identities = [[], identityHashes(subject.module)];
  return starts.flatMap((start) =>
    identities.map((identity) => ({
      depHash: fold([...start, it.githash, it.source, it.options, ...identity, it.args]),
    })),
  );
}

/** With the native libraries' entry, and without it, as for `platformIndependent = true`. */
function wrappedDeps(deps: Hash): Hash[] {
  return [fold([deps, NO_LIBRARIES]), fold([deps])];
}

function fromOleans({ module, version, exported, workspace }: Subject, it: Ingredients): Candidate[] | undefined {
  const isEarly = version.formula === "early";
  let imports = NIL;
  for (const imported of withoutRepeats(module.imports)) {
    const hashes = imported.module && exported.get(imported.module)?.byOlean;
    if (hashes === undefined) continue;
    if (hashes.below === undefined) return undefined;
    imports = mix(imports, isEarly ? mix(hashes.own, hashes.below) : fold([hashes.below, hashes.own]));
  }
  if (!isEarly) {
    return wrappedDeps(fold([NO_EXTRA_TARGETS, imports])).flatMap((deps) => [
      ...it.optionsAsArgs.map((args) => ({ deps, depHash: fold([deps, it.githash, args, it.source]) })),
      { deps, depHash: fold([deps, it.githash, it.source, it.options, it.args]) },
    ]);
  }
  return [NIL, requiresHash(module.package, workspace)]
    .flatMap((extra) => earlyDeps(extra, imports))
    .flatMap((deps) =>
      it.optionsAsArgs.map((args) => ({ deps, depHash: mix(it.githash, mix(args, mix(it.source, deps))) })),
    );
}

/** Up to Lean 4.15, where each NIL is an empty list of native libraries. */
function earlyDeps(extra: Hash, imports: Hash): Hash[] {
  const lean44 = mix(extra, mix(imports, mix(NIL, NIL)));
  const lean47Portable = mix(extra, mix(imports, NIL));
  const laterPortable = mix(extra, imports);
  return [lean44, mix(lean47Portable, NIL), lean47Portable, mix(laterPortable, mix(NIL, NIL)), laterPortable];
}

const requiresHashes = new WeakMap<Package, Hash>();

/** Up to Lean 4.12 the shape of a package's tree of requirements enters every trace. */
function requiresHash(owner: Package, workspace: Workspace): Hash {
  const known = requiresHashes.get(owner);
  if (known !== undefined) return known;
  // Ends a cycle of requirements.
  requiresHashes.set(owner, NIL);
  const required = owner.requires.map((name) => workspace.packages.find((other) => other.name === name));
  const hash = fold(required.map((other) => (other ? requiresHash(other, workspace) : NIL)));
  requiresHashes.set(owner, hash);
  return hash;
}
