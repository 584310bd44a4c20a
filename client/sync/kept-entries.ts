// Offers the builds that the local store has kept as if they were a cache's entries, by key and by own key.
import { ENTRY_VERSION } from "../../protocol/entry-ids.js";
import { TRUSTED_SCOPE } from "../../protocol/names.js";
import type { FileStore } from "../checkout/sharing.js";
import { readSourceHash } from "../kinds/module/disk/read-build.js";
import { whyNotMathlib } from "../kinds/module/mathlib-cache.js";
import type { KeyedModule } from "../kinds/module/target.js";
import { hasSameSettings } from "../lake/traces/check-inputs.js";
import { checkToolchain } from "../lake/traces/olean-header.js";
import type { Workspace } from "../lake/workspace.js";
import type { Settings } from "../settings/settings.js";
import { type KeptBuild, type KeptOrigin, openKeptBuilds } from "../store/kept-builds.js";
import type { EntrySource } from "./entry-source.js";
import { isTrusted, type KeptEntry } from "./origins.js";

export interface KeptContext {
  targets: KeyedModule[];
  workspace: Workspace;
  store: FileStore;
  settings: Settings;
  /** While a server answers, it alone speaks for what came from it: it may have been purged since. */
  withDownloads: boolean;
}

export function withKeptBuilds(source: EntrySource, context: KeptContext): EntrySource {
  const { targets, workspace, store, settings, withDownloads } = context;
  const kept = openKeptBuilds(settings.home);
  const takesForeign = whyNotMathlib(settings) === undefined;
  const isAcceptable = (target: KeyedModule, { untraced, origin, isForeign }: KeptBuild) =>
    untraced === target.keys.untraced &&
    (takesForeign || !isForeign) &&
    (withDownloads || origin.builtHere) &&
    isTrusted(origin, settings);

  function find(wanted: (target: KeyedModule) => boolean, fits: (target: KeyedModule, build: KeptBuild) => boolean) {
    return targets.filter(wanted).flatMap((target) =>
      kept
        .of(target)
        .filter((build) => isAcceptable(target, build) && fits(target, build) && store.verified.hasAll(build.files))
        .map((build) => entryOf(target, build)),
    );
  }

  function findFileTargets(keys: string[]): KeptEntry[] {
    const trusted = keys.flatMap(store.keptFiles.under).filter(({ origin }) => isTrusted(origin, settings));
    return trusted.map((kept) => ({
      kept,
      stored: storedAs(kept.origin),
      body: { ...kept.body, archive: NO_ARCHIVE },
    }));
  }

  /** A build that was first seen after its source had changed has only its trace to show what it was made from. */
  function hasOwnKey(target: KeyedModule, build: KeptBuild): boolean {
    if (build.key === target.keys.key) return false;
    if (build.ownKey !== undefined) return build.ownKey === target.keys.ownKeys()[0];
    const { inputs, header } = build;
    if (inputs === undefined || inputs.source !== readSourceHash(target.sourcePath, target.sourceDigest)) return false;
    // Where the lakefile adds what only Lake can compute, Lake judges the build.
    const mayFit = hasSameSettings(target, inputs) || !target.keys.isComplete || target.settings.hasOtherInputs;
    return mayFit && checkToolchain(workspace.toolchain, header, undefined) === undefined;
  }

  return {
    ...source,
    async lookUp(request) {
      const keys = new Set(request.keys);
      const isWanted = (target: KeyedModule) => keys.has(target.keys.key);
      const modules = find(isWanted, (target, { key }) => key === target.keys.key);
      return [...(await source.lookUp(request)), ...modules, ...findFileTargets(request.keys)];
    },
    async lookUpOwn(request) {
      const names = new Set(request.modules.map((it) => `${it.package}/${it.module}`));
      const isWanted = (target: KeyedModule) => names.has(`${target.package.declaredName}/${target.name}`);
      const files = findFileTargets(request.modules.flatMap(({ ownKeys }) => ownKeys));
      return [...(await source.lookUpOwn(request)), ...find(isWanted, hasOwnKey), ...files];
    },
  };
}

/** No archive has this digest, and no package these pins. */
const NO_ARCHIVE = { digest: "", size: 0 };
const OTHER_PINS = { "": "unknown" };

const storedAs = ({ scope = TRUSTED_SCOPE }: KeptOrigin) => ({ scope, uploader: "this machine", uploadedAt: 0 });

/** The lakefile is left unsaid, so that unless the key is ours the trace must show the settings. */
function entryOf(target: KeyedModule, kept: KeptBuild): KeptEntry {
  const { files, traces, build, imports, buildMs, key = "", origin } = kept;
  const inputs = target.keys.inputs();
  return {
    kept,
    stored: storedAs(origin),
    body: {
      version: ENTRY_VERSION,
      key,
      ownKey: target.keys.ownKeys()[0],
      package: target.package.declaredName,
      module: target.name,
      archive: NO_ARCHIVE,
      files,
      traces,
      build,
      imports,
      buildMs,
      inputs: { ...inputs, lakefile: "", pins: kept.pins === target.keys.pins ? inputs.pins : OTHER_PINS },
    },
  };
}
