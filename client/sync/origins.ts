// Whose word a build rests on, and whether a run may take it.
import { TRUSTED_SCOPE } from "../../protocol/names.js";
import type { BuildRecord, Records } from "../checkout/records.js";
import type { OnDisk } from "../kinds/module/plan.js";
import { importsOf, type ModuleTarget } from "../kinds/module/target.js";
import type { Workspace } from "../lake/workspace.js";
import type { OpenedEntry } from "../remote/entries.js";
import { cacheId, type Settings } from "../settings/settings.js";
import type { KeptBuild, KeptOrigin } from "../store/kept-builds.js";

export interface Checkout {
  workspace: Workspace;
  /** Imports first. */
  targets: ModuleTarget[];
  onDisk: Map<ModuleTarget, OnDisk>;
  records: Records;
}

/** Stands for a build that the local store has kept. */
export interface KeptEntry extends OpenedEntry {
  kept: Pick<KeptBuild, "origin" | "isForeign" | "archive">;
}

export function isKept(entry: OpenedEntry): entry is KeptEntry {
  return "kept" in entry;
}

/** Of the files that this entry restores. Undefined for another tool's, which a record shows by having none. */
export function originOf(entry: OpenedEntry, { server, trustedKeys }: Settings): KeptOrigin | undefined {
  if (isKept(entry)) return entry.kept.isForeign ? undefined : entry.kept.origin;
  const { scope, signature } = entry.stored;
  return { cache: server && cacheId(server), scope, signer: trustedKeys.length > 0 ? signature?.publicKey : undefined };
}

/** Whether this run would take from its server all the downloads that a build rests on. */
export function isTrusted({ cache, scope, signer }: KeptOrigin, { server, trustedKeys }: Settings): boolean {
  if (scope === undefined) return true;
  if (server === undefined || cache !== cacheId(server)) return false;
  if (scope !== TRUSTED_SCOPE && scope !== server.scope) return false;
  return trustedKeys.length === 0 || (signer?.split(" ").every((key) => trustedKeys.includes(key)) ?? false);
}

interface Standing {
  /** Undefined when no run could accept it. */
  origin: KeptOrigin | undefined;
  /** Whether it and all below it are shown to come from the sources on disk. */
  isFresh: boolean;
}

/** Building runs the code of the imports, so a build made here is trusted no more than the downloads below it. */
export function standingsOf(
  { workspace, targets, onDisk, records }: Checkout,
  settings: Settings,
): Map<ModuleTarget, Standing> {
  const ownOrigin = (record: BuildRecord) => keptOriginOf(record, settings);
  // A module whose key is not complete may load any library that was restored.
  const ofFiles = leastTrustedOf(
    recordsIn(workspace, records).filter(({ output }) => output),
    settings,
  );
  // For a build whose imports cannot be told any more.
  const ofAll = leastTrustedOf(
    Array.from(onDisk.values(), ({ record }) => record),
    settings,
  );
  const below = new Map<ModuleTarget, KeptOrigin | undefined>();
  const standings = new Map<ModuleTarget, Standing>();
  for (const target of targets) {
    const local = onDisk.get(target);
    if (local === undefined) continue;
    const [imports, own] = [importsOf(target), ownOrigin(local.record)];
    const inherited = local.result?.isCertain
      ? imports.filter((it) => below.has(it)).map((it) => below.get(it))
      : [ofAll];
    const all = inherited.reduce(leastTrusted, target.keys?.isComplete ? own : leastTrusted(own, ofFiles));
    below.set(target, all);
    const isSound = (imported: ModuleTarget) =>
      standings.get(imported)?.isFresh ||
      (target.takesOnPin(imported) && onDisk.get(imported)?.fault?.state !== "stale");
    const isFresh = local.result?.isCertain === true && imports.every(isSound);
    standings.set(target, { origin: own?.builtHere ? all && { ...all, builtHere: true } : own, isFresh });
  }
  return standings;
}

/** For a file target that was built here. Its inputs may be gone by now, so it rests on all that the checkout has had. */
export function originOfFiles({ workspace, records }: Checkout, settings: Settings): KeptOrigin | undefined {
  const origin = leastTrustedOf(recordsIn(workspace, records), settings);
  return origin && { ...origin, builtHere: true };
}

const recordsIn = ({ packages }: Workspace, records: Records) => packages.flatMap(records.allOf);

function leastTrustedOf(records: BuildRecord[], settings: Settings): KeptOrigin | undefined {
  return records.map((record) => keptOriginOf(record, settings)).reduce(leastTrusted, { builtHere: true });
}

function keptOriginOf({ origin }: BuildRecord, { server }: Settings): KeptOrigin | undefined {
  if (origin === undefined || (origin.builtHere && origin.scope === undefined)) return { builtHere: true };
  const { builtHere, cache = server && cacheId(server), scope, signer } = origin;
  return scope === undefined || cache === undefined ? undefined : { builtHere, cache, scope, signer };
}

/** What a run must trust in order to trust both. */
function leastTrusted(a: KeptOrigin | undefined, b: KeptOrigin | undefined): KeptOrigin | undefined {
  if (a === undefined || b === undefined) return undefined;
  if (a.scope === undefined || b.scope === undefined) return a.scope === undefined ? b : a;
  if (isSameOrigin(a, b)) return a;
  const [scope = TRUSTED_SCOPE, another] = new Set([a.scope, b.scope].filter((it) => it !== TRUSTED_SCOPE));
  if (a.cache !== b.cache || another !== undefined) return undefined;
  const signers = a.signer && b.signer && [...new Set(`${a.signer} ${b.signer}`.split(" "))].sort().join(" ");
  return { cache: a.cache, scope, signer: signers };
}

export function isSameOrigin(a: KeptOrigin, b: KeptOrigin | undefined): boolean {
  return b !== undefined && a.cache === b.cache && a.scope === b.scope && a.signer === b.signer;
}
