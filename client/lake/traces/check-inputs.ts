// The check of a trace that lists its inputs: Lean 4.20 and later.

import { fromHex, type Hash, type HexHash, hashString } from "../hash.js";
import type { Import, Module } from "../workspace.js";
import { doubted, FAULTS, type Fault } from "./faults.js";
import {
  directView,
  type ImportHashes,
  identityHashes,
  type Subject,
  settingsHashes,
  withoutGuillemets,
  withoutRepeats,
} from "./input-hashes.js";
import type { RecordedInputs } from "./recorded-inputs.js";

interface InputsCheck {
  faults: (Fault | undefined)[];
  /** The trace's own hashes, for imports from git packages whose hashes cannot be had from the disk. */
  pinned: Map<Import, ImportHashes>;
}

export function checkInputs(subject: Subject, inputs: RecordedInputs): InputsCheck {
  const { module, sourceHash, githash } = subject;
  const imports = checkImports(subject, inputs);
  const faults = [
    differs(inputs.source, sourceHash) ? FAULTS.sourceChanged : undefined,
    checkIdentity(module, inputs),
    checkSettings(module, inputs),
    githash === undefined || differs(inputs.githash, hashString(githash))
      ? FAULTS.toolchainUnknown(subject.workspace.toolchain.name)
      : undefined,
    inputs.hasOtherInputs || module.settings.hasOtherInputs ? FAULTS.otherInputs : undefined,
    ...imports.faults,
  ];
  return { faults, pinned: imports.pinned };
}

/** Whether all that the lakefile adds to this trace is shown to be what it would add now. */
export function hasSameSettings(module: Module, inputs: RecordedInputs): boolean {
  if (inputs.hasOtherInputs || module.settings.hasOtherInputs) return false;
  return (checkIdentity(module, inputs) ?? checkSettings(module, inputs)) === undefined;
}

function differs(recorded: HexHash | undefined, expected: Hash): boolean {
  return recorded !== undefined && fromHex(recorded) !== expected;
}

function checkIdentity(module: Module, inputs: RecordedInputs): Fault | undefined {
  if ((inputs.isModule ?? inputs.name ?? inputs.packageId) === undefined) return undefined;
  const [isModule, name, packageId] = identityHashes(module);
  if (differs(inputs.name, name)) return FAULTS.otherModule;
  if (differs(inputs.isModule, isModule)) return FAULTS.sourceChanged;
  return differs(inputs.packageId, packageId) ? FAULTS.settingsChanged("another package name") : undefined;
}

function checkSettings(module: Module, inputs: RecordedInputs): Fault | undefined {
  const expected = settingsHashes(module.settings);
  if (expected === undefined) return FAULTS.settingsUnknown;
  if (inputs.options === undefined) {
    if (expected.optionsAsArgs.includes(fromHex(inputs.args))) return undefined;
    const fault = FAULTS.settingsChanged("other options or arguments");
    return expected.isOrderKnown ? fault : doubted(fault);
  }
  if (differs(inputs.options, expected.options)) return FAULTS.settingsChanged("other options");
  return differs(inputs.args, expected.args) ? FAULTS.settingsChanged("other arguments") : undefined;
}

function checkImports(subject: Subject, inputs: RecordedInputs): InputsCheck {
  const { module, exported, workspace } = subject;
  const check: InputsCheck = { faults: [], pinned: new Map() };
  const hasLeftPackage = workspace.leftPackages.some((left) => left.kind === "git");
  let next = 0;
  for (const imported of inputs.importsByOlean ? withoutRepeats(module.imports) : module.imports) {
    const entry = inputs.imports[next];
    if (entry === undefined || !sameName(entry[0], imported.name)) {
      if (imported.module !== undefined) check.faults.push(FAULTS.importUnknown(imported.name));
      continue;
    }
    next++;
    const recorded = { below: fromHex(entry[1]), own: fromHex(entry[2]) };
    const onDisk = imported.module && exported.get(imported.module);
    const actual = inputs.importsByOlean ? onDisk?.byOlean : onDisk?.views[directView(module, imported)];

    if (actual && (actual.own !== recorded.own || (actual.below ?? recorded.below) !== recorded.below)) {
      const fault = FAULTS.importChanged(imported.name);
      check.faults.push(subject.isFormulaEstablished ? fault : doubted(fault));
    } else if (actual?.below === undefined) {
      const isPinned = imported.module ? subject.takesOnPin(imported.module) : hasLeftPackage;
      if (isPinned) check.pinned.set(imported, recorded);
      else check.faults.push(FAULTS.importUnknown(imported.name));
    }
  }
  const surplus = inputs.imports[next];
  if (surplus !== undefined) check.faults.push(FAULTS.importUnknown(surplus[0]));
  return check;
}

export function sameName(a: string, b: string): boolean {
  return a === b || withoutGuillemets(a) === withoutGuillemets(b);
}
