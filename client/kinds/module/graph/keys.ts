import { sha256 } from "../../../../protocol/digest.js";
import type { KeyInputs } from "../../../../protocol/entry.js";
import { impliedOwnKey, ownKeyFrom } from "../../../../protocol/entry-ids.js";
import { lastConfiguredAt } from "../../../lake/config/options.js";
import type { ModulePlace, ReadPackage, ReadWorkspace } from "../../../lake/config/packages.js";
import { PROJECT_FILE } from "../../../lake/config/project-file.js";
import { PLATFORM } from "../../../lake/host.js";
import { globMatches } from "../../../lake/names.js";
import type { Module, Package, Reason } from "../../../lake/workspace.js";
import { readStamp } from "../../../support/stamp.js";
import { type Keys, MODULE, type ModuleTarget, type WeakArguments } from "../target.js";
import type { Extra, ExtraInputs } from "./extra-inputs.js";
import type { LoadedModule } from "./load-modules.js";

/** Raising either, like any change to what is hashed, empties every cache of what was found that way. */
const KEY_FORMAT = "lake-cache key 1";
const OWN_KEY_FORMAT = "lake-cache own key 1";

/** How much of a digest an entry keeps to explain misses with. */
const SHORT_DIGEST = 16;

const EXCLUDED: Reason = { code: "excluded", message: `is excluded by ${PROJECT_FILE}` };

/** Makes each module a target, with keys or a `problem`. `loaded` has imports first. */
export function assignKeys(read: ReadWorkspace, loaded: LoadedModule[], extraInputs: ExtraInputs): ModuleTarget[] {
  const byPackage = new Map<ReadPackage, SharedParts>();
  const keysById = new Array<string>(loaded.length).fill("");
  // Lake loads the native code of a module into all that import it.
  const loadsNativeCode = new Array<boolean>(loaded.length).fill(false);
  return loaded.map((item) => {
    const { id, module, place, imported } = item;
    const shared = byPackage.get(place.owner) ?? sharedParts(place.owner, read);
    byPackage.set(place.owner, shared);
    // Its imports have been through here, so they are targets too.
    const target = Object.assign(module, { kind: MODULE, takesOnPin: shared.takesOnPin }) as ModuleTarget;
    loadsNativeCode[id] = place.target.hasNativeCode || imported.some((other) => loadsNativeCode[other.id]);

    const extra = module.problem ?? exclusion(item) ?? inheritedProblem(item, keysById) ?? extraInputs(item);
    if ("code" in extra) {
      target.problem = extra;
    } else {
      const importKeys = imported.flatMap((it) => (shared.takesOnPin(it.module) ? [] : (keysById[it.id] ?? "")));
      target.keys = new ModuleKeys(item, shared, extra, importKeys, loadsNativeCode[id] ?? false);
      keysById[id] = target.keys.key;
    }
    return target;
  });
}

/** Names a package's pins, as an entry lists them. */
export function pinsId(pins: KeyInputs["pins"]): string {
  return sha256(JSON.stringify(pins)).slice(0, SHORT_DIGEST);
}

/** A package's pins, as keys hash them. */
export function pinnedRevisions({ pins }: ReadPackage): string[][] {
  return pins.map(({ name, rev, subDir }) => [name, rev, subDir]);
}

/** The toolchain and the lakefile's digest, as an entry lists them. */
export function shortInputs(toolchain: string, lakefile: string): Pick<KeyInputs, "toolchain" | "lakefile"> {
  return { toolchain: toolchain.slice(0, 256), lakefile: lakefile.slice(0, SHORT_DIGEST) };
}

/** What the keys of all modules in a package share. */
interface SharedParts {
  digest: string;
  toolchain: string;
  /** Of the lakefile, with its `-K` options. */
  configuration: string;
  weakArguments(stated: string[] | undefined): WeakArguments;
  inputs: Pick<KeyInputs, "toolchain" | "lakefile" | "pins">;
  pins: string;
  takesOnPin(imported: Module): boolean;
}

function sharedParts(owner: ReadPackage, read: ReadWorkspace): SharedParts {
  const { lakefile, pins, options } = owner;
  const toolchain = read.toolchainIdentity;
  const configuration = options.length === 0 ? lakefile.digest : sha256(JSON.stringify([lakefile.digest, options]));
  const shortPins = Object.fromEntries(
    pins.map(({ name, rev, subDir }) => {
      const short = rev.slice(0, 12);
      return [name, subDir === "." ? short : `${short}/${subDir}`.slice(0, 64)];
    }),
  );
  const isPinned = (other: ReadPackage) => other !== owner && pins.some(({ name }) => name === other.pinnedAs);
  const pinned = new Set<Package>(read.packages.filter(isPinned).map((other) => other.package));
  return {
    digest: sha256(JSON.stringify([KEY_FORMAT, toolchain, configuration, pinnedRevisions(owner)])),
    toolchain,
    configuration,
    weakArguments: (stated) => ({ stated, changedAt: () => weakArgumentsChangedAt(stated, owner, read) }),
    inputs: { ...shortInputs(toolchain, configuration), pins: shortPins },
    pins: pinsId(shortPins),
    takesOnPin: (imported) => pinned.has(imported.package),
  };
}

/** A class, so that thousands of modules share its methods. */
class ModuleKeys implements Keys {
  readonly key: string;
  readonly pins: string;
  readonly untraced: string;
  readonly isComplete: boolean;
  readonly #place: ModulePlace;
  readonly #module: Module;
  readonly #shared: SharedParts;
  readonly #extra: string;

  constructor(
    loaded: LoadedModule,
    shared: SharedParts,
    { digest, untraced: digests, ...found }: Extra,
    imports: string[],
    readonly loadsNativeCode: boolean,
  ) {
    const { module, place } = loaded;
    [this.#place, this.#module, this.#shared, this.#extra] = [place, module, shared, digest];
    const { weakLeanArgs } = place.target;
    // Weak arguments that the lakefile computes may follow from anything in it, and from its options.
    const isConfigured = weakLeanArgs === undefined && module.package.kind !== "git";
    const untraced = [...digests, ...(isConfigured ? [shared.configuration] : (weakLeanArgs ?? []))];
    // No part can hold a line break.
    this.key = sha256([shared.digest, module.name, module.sourceDigest, digest, this.#platform, ...imports].join("\n"));
    this.pins = shared.pins;
    this.untraced = untraced.length === 0 ? "" : sha256(JSON.stringify(untraced)).slice(0, SHORT_DIGEST);
    this.isComplete = !loadsNativeCode && isConfigurationKeyed(loaded);
    Object.assign(this, found);
  }

  get weakArguments(): WeakArguments {
    return this.#shared.weakArguments(this.#place.target.weakLeanArgs);
  }

  get #platform(): string {
    return this.#place.target.dependsOnPlatform ? PLATFORM : "";
  }

  ownKeys(source = this.#module.sourceDigest): [stated: string, implied: string] {
    const { name, settings, package: owner } = this.#module;
    // Lake checks the options that a lakefile computes. Nobody would check such weak arguments.
    const weakArgs = this.#place.target.weakLeanArgs ?? this.#shared.configuration;
    const compiledWith = [settings.leanOptions, settings.leanArgs, weakArgs];
    const identity = [OWN_KEY_FORMAT, this.#shared.toolchain, owner.declaredName, name];
    return [
      ownKeyFrom([...identity, source, compiledWith, this.#extra, this.#platform]),
      impliedOwnKey({ package: owner.declaredName, module: name, inputs: this.inputs(source) }),
    ];
  }

  inputs(source = this.#module.sourceDigest): KeyInputs {
    return {
      ...this.#shared.inputs,
      source: source.slice(0, SHORT_DIGEST),
      ...(this.#extra && { extra: this.#extra.slice(0, SHORT_DIGEST) }),
      ...(this.#platform && { platform: this.#platform }),
    };
  }
}

/** A pin stands for what a git package's lakefile computes. */
function weakArgumentsChangedAt(stated: string[] | undefined, owner: ReadPackage, read: ReadWorkspace): number {
  if (stated === undefined && owner.package.kind === "git") return 0;
  const editedAt = readStamp(owner.lakefile.path)?.[2] ?? Infinity;
  return stated ? editedAt : Math.max(editedAt, lastConfiguredAt(read.workspace.root, owner.package.dir));
}

/** Whether what the lakefile adds to the module's trace follows from its text, its options and the pins. */
function isConfigurationKeyed({ module: { settings }, place: { owner, target } }: LoadedModule): boolean {
  if (target.needsBuiltTargets && owner.package.kind !== "git") return false;
  const isLiteral = settings.leanOptions !== undefined && settings.leanArgs !== undefined;
  return isLiteral || !owner.lakefile.readsEnvironment;
}

function exclusion({ place }: LoadedModule): Reason | undefined {
  return place.owner.projectFile.excluded.some((glob) => globMatches(glob, place.name)) ? EXCLUDED : undefined;
}

function inheritedProblem({ imported }: LoadedModule, keysById: string[]): Reason | undefined {
  const cause = imported.find((other) => keysById[other.id] === "" && other.module.problem !== undefined)?.module;
  if (cause?.problem === undefined || cause.problem.rootCause !== undefined) return cause?.problem;
  const message = `depends on ${cause.name}, which ${cause.problem.message}`;
  return { code: "import-problem", message, rootCause: cause.name };
}
