import { sha256 } from "../../protocol/digest.js";
import type { KeyInputs } from "../../protocol/entry.js";
import type { ReadPackage, ReadWorkspace } from "../lake/config/packages.js";
import { PROJECT_FILE } from "../lake/config/project-file.js";
import { globMatches } from "../lake/names.js";
import type { Module, Package, Reason } from "../lake/workspace.js";
import type { ExtraInputs } from "./extra-inputs.js";
import type { LoadedModule } from "./load-modules.js";
import type { ModuleKey } from "./project.js";

const PLATFORM = `${process.platform}-${process.arch}`;
const EXCLUDED: Reason = { code: "excluded", message: `is excluded by ${PROJECT_FILE}` };

/** Gives each module a key or a `problem`. `loaded` has imports first. */
export function assignKeys(
  read: ReadWorkspace,
  loaded: LoadedModule[],
  extraInputs: ExtraInputs,
): Map<Module, ModuleKey> {
  const byPackage = new Map<ReadPackage, SharedParts>();
  const keys = new Map<Module, ModuleKey>();
  const keysById = new Array<string>(loaded.length).fill("");
  for (const item of loaded) {
    const { module, place } = item;
    const extra = module.problem ?? exclusion(item) ?? inheritedProblem(item, keysById) ?? extraInputs(item);
    if ("code" in extra) {
      module.problem = extra;
      continue;
    }
    if (extra.untracedInput !== undefined) module.untracedInput = extra.untracedInput;
    let shared = byPackage.get(place.owner);
    if (shared === undefined) {
      shared = sharedParts(place.owner, read);
      byPackage.set(place.owner, shared);
    }
    const key = keyOf(item, shared, extra.digest, keysById);
    keysById[item.id] = key.key;
    keys.set(module, key);
  }
  return keys;
}

interface SharedParts extends Fingerprint {
  includes(imported: Module): boolean;
}

/** An import counts by its package's pin where there is one, so that the key needs no checkout; else by its key. */
function sharedParts(owner: ReadPackage, read: ReadWorkspace): SharedParts {
  const isPinned = (other: ReadPackage) => other !== owner && owner.pins.some(({ name }) => name === other.pinnedAs);
  const pinned = new Set<Package>(read.packages.filter(isPinned).map((other) => other.package));
  return {
    ...fingerprint(owner, read.toolchainIdentity),
    includes: (imported) => imported.package === owner.package || !pinned.has(imported.package),
  };
}

function keyOf(loaded: LoadedModule, shared: SharedParts, extra: string, keysById: string[]): ModuleKey {
  const { module } = loaded;
  const platform = loaded.place.target.dependsOnPlatform ? PLATFORM : "";
  const parts = [shared.digest, module.name, module.sourceDigest, extra, platform];
  for (const imported of loaded.imported) {
    if (shared.includes(imported.module)) parts.push(keysById[imported.id] ?? "");
  }
  return {
    // No part can hold a line break.
    key: sha256(parts.join("\n")),
    includes: shared.includes,
    inputs: (): KeyInputs => ({
      ...shared.inputs,
      source: module.sourceDigest.slice(0, SHORT_DIGEST),
      ...(extra && { extra: extra.slice(0, SHORT_DIGEST) }),
      ...(platform && { platform }),
    }),
  };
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

/** Raising this, like any change to what is hashed, empties every cache. */
const KEY_FORMAT = "lake-cache key 1";

/** How much of a digest an entry keeps to explain misses with. */
const SHORT_DIGEST = 16;

/** What the keys of all modules in a package share. */
interface Fingerprint {
  digest: string;
  inputs: Pick<KeyInputs, "toolchain" | "lakefile" | "pins">;
}

function fingerprint({ lakefile, pins, options }: ReadPackage, toolchain: string): Fingerprint {
  const configured = options.length === 0 ? lakefile.digest : sha256(JSON.stringify([lakefile.digest, options]));
  const pinned = pins.map(({ name, rev, subDir }) => [name, rev, subDir]);
  const shortPins = pins.map(({ name, rev, subDir }) => {
    const short = rev.slice(0, 12);
    return [name, subDir === "." ? short : `${short}/${subDir}`.slice(0, 64)];
  });
  return {
    digest: sha256(JSON.stringify([KEY_FORMAT, toolchain, configured, pinned])),
    inputs: {
      toolchain: toolchain.slice(0, 256),
      lakefile: configured.slice(0, SHORT_DIGEST),
      pins: Object.fromEntries(shortPins),
    },
  };
}
