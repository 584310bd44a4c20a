// Mathlib has a cache of its own, which holds every commit of it and of its dependencies, and a client for it:
// `lake exe cache`. `get` runs that client for the needed modules that our cache lacks, and `put` leaves its files out.

import { existsSync } from "node:fs";
import { join } from "node:path";
import { pendingFetch, readHead } from "../../lake/config/pins.js";
import { findMathlib, mathlibPackages } from "../../lake/mathlib-packages.js";
import { failureOf } from "../../lake/program.js";
import type { Package } from "../../lake/workspace.js";
import { findMathlibMirror, type MathlibMirror } from "../../remote/cache-api.js";
import type { Connection } from "../../remote/connection.js";
import type { MirrorRelay } from "../../remote/mirror-relay.js";
import type { Settings } from "../../settings/settings.js";
import { listFiles, readText } from "../../support/files.js";
import { openJsonMemo } from "../../support/memo.js";
import { requireIdleLake } from "../../sync/beside-lake.js";
import { checkUnconfirmed, type ModuleRun, rereadDisk, unsettledTargets } from "./run.js";
import { importsOf, type ModuleTarget } from "./target.js";

/** Why `get` does not run Mathlib's client, in words that follow "because". Undefined if it does. */
export function whyNotMathlib(settings: Settings, offline = false): string | undefined {
  if (offline) return "of --offline";
  if (settings.mathlib === false) return "a setting turns it off";
  if (settings.mathlib === undefined && settings.trustedKeys.length > 0) {
    return "trusted keys are set and its files are unsigned; --mathlib takes them all the same";
  }
  return undefined;
}

/** What Lake calls the client's executable. */
export const clientTarget = (mathlib: Package) => `@${mathlib.name}/cache`;

/** Ends a run before it has written anything, so that the client can be restored first. */
export class MathlibClientWanted extends Error {
  constructor(readonly target: string) {
    super(`${target} is wanted.`);
  }
}

const isInMathlibCache = (target: ModuleTarget, packages: Set<Package>) =>
  packages.has(target.package) && !(target.package.declaredName === "mathlib" && target.name.startsWith("Cache."));

/** The needed modules that Mathlib's client may have, and that neither the disk nor an entry under their key settles. */
export function wantedFromMathlib(run: ModuleRun): ModuleTarget[] {
  const packages = mathlibPackages(run.project.workspace);
  if (packages.size === 0) return [];
  return unsettledTargets(run).filter(
    (target) => run.project.needed.has(target) && isInMathlibCache(target, packages) && !run.offered.has(target),
  );
}

export interface MathlibOutcome {
  /** How many needed modules were to be had only from there. */
  wanted: number;
  /** Why its client is not run, in words that follow "because". */
  notRun?: string;
  /** How many modules its client put on disk. They count as restored. */
  supplied?: number;
  throughMirror?: boolean;
  failure?: string;
}

/** Mathlib's CI may upload a commit's files at any time, but an edited file never gets there. */
const RETRY_AFTER_MS = 3_600_000;
/** Windows allows 32,767 characters, and Lake passes the arguments on. */
const MAX_ARGUMENT_CHARACTERS = 24_000;

/** What `fetchFromMathlib` would do. Undefined unless a wanted module has no build at all. */
export function planMathlib(run: ModuleRun): MathlibOutcome | undefined {
  const { settings, options } = run;
  const wanted = wantedFromMathlib(run);
  const absent = absentOf(run, wanted);
  if (absent.length === 0) return undefined;
  const lacked = openAttempts(run).lacked();
  let notRun = whyNotMathlib(settings, options.offline);
  if (run.project.lake === undefined) notRun ??= "Lake is not installed";
  // Lake would first do to that package what `get` has just declined to.
  if ([...run.setAside.keys()].some(pendingFetch)) notRun ??= "a dependency is not in place";
  if (options.mathlib !== true && absent.every((name) => lacked.has(name)))
    notRun ??= "it lacked these modules within the last hour; --mathlib asks again";
  return { wanted: wanted.length, notRun };
}

function absentOf({ onDisk }: ModuleRun, targets: ModuleTarget[]): string[] {
  return targets.filter((target) => onDisk.get(target)?.result === undefined).map(({ name }) => name);
}

/** The modules that the client's last run did not supply. */
function openAttempts({ project: { workspace, memoPlace } }: ModuleRun) {
  const memo = openJsonMemo<{ commit: string; at: number; absent: string[] }>(memoPlace, "mathlib-1");
  const mathlib = findMathlib(workspace);
  const commit = `${mathlib && readHead(mathlib.git?.dir ?? mathlib.dir)} ${workspace.toolchain.name}`;
  return {
    lacked() {
      const last = memo.get("last");
      return new Set(last?.commit === commit && Date.now() - last.at < RETRY_AFTER_MS ? last.absent : []);
    },
    remember(absent: string[]) {
      memo.set("last", { commit, at: Date.now(), absent });
      memo.save();
    },
  };
}

/** Runs Mathlib's client where that is planned, and brings the plan of the run up to date. Its failure is a warning. */
export async function fetchFromMathlib(
  run: ModuleRun,
  connection: Connection | undefined,
): Promise<MathlibOutcome | undefined> {
  const {
    settings,
    options,
    workspace,
    project: { lake },
  } = run;
  const [planned, mathlib] = [planMathlib(run), findMathlib(workspace)];
  if (planned === undefined || planned.notRun || mathlib === undefined || lake === undefined) return planned;

  if (options.mathlibClient === "skip") return undefined;
  if (options.mathlibClient === "defer") throw new MathlibClientWanted(clientTarget(mathlib));
  requireIdleLake(workspace, "may be using the files that Mathlib's client would replace");
  const wanted = wantedFromMathlib(run);
  const mirror = connection && (await findMathlibMirror(connection));
  let throughMirror = readsMirror(mirror, settings.env);
  options.onNote?.(
    `Running \`lake exe cache get\` for Mathlib's modules${throughMirror ? ", through the server's mirror" : ""}.`,
  );
  if (!existsSync(join(mathlib.libDir, "Cache", "Main.olean")))
    options.onNote?.("Lake first has to compile that program, which may take a few minutes.");

  const before = new Map(wanted.map((target) => [target, run.onDisk.get(target)?.record.traceDigest]));
  const onOutput = (text: string) => {
    const [, done, total] = /attempted (\d+)\/(\d+)/.exec(text) ?? [];
    if (done) options.onProgress?.({ phase: "restoring", done: Number(done), total: Number(total), bytes: 0 });
  };
  const args = ["exe", `${mathlib.name}/cache`, "get", ...clientArguments(wanted)];
  const runClient = async (env: NodeJS.ProcessEnv) => {
    const result = await lake.run(args, workspace.root, { env, onOutput });
    options.signal?.throwIfAborted();
    return result;
  };
  const relay = throughMirror ? await mirror?.openRelay() : undefined;
  const variables = throughMirror && mirror ? mirrorVariables(mathlib, mirror, relay, settings.env) : {};
  let result = await runClient(variables).finally(() => relay?.close());
  if (result.status !== 0 && throughMirror && !usersUrl(settings.env)) {
    options.onNote?.(`That failed (${failureOf(result)}). Running it again without the mirror.`);
    throughMirror = false;
    result = await runClient({});
  }

  await rereadDisk(run);
  const failure = result.status === 0 ? undefined : failureOf(result);
  if (failure === undefined) openAttempts(run).remember(absentOf(run, wanted));
  else options.onWarning?.(`\`lake exe cache get\` failed, so Lake will compile what it did not supply: ${failure}`);
  const arrived = wanted.filter(
    (it) => run.onDisk.has(it) && run.onDisk.get(it)?.record.traceDigest !== before.get(it),
  );
  // The client imports a few of them itself. Lake has just compiled those, and only a compilation has a time.
  const supplied = arrived.filter((it) => run.onDisk.get(it)?.record.buildMs === undefined);
  const compiled = arrived.length - supplied.length;
  for (const target of supplied) run.written.add(target);
  await checkUnconfirmed(run);
  return { wanted: wanted.length - compiled, supplied: supplied.length, throughMirror, failure };
}

/** The client reads from where the user says, else from the server's mirror if it has one, else from Mathlib's own host. */
export function readsMirror(mirror: MathlibMirror | undefined, env: NodeJS.ProcessEnv): boolean {
  const url = usersUrl(env);
  return url ? url.replace(/\/+$/, "") === mirror?.url : (mirror?.isOn ?? false);
}

const usersUrl = (env: NodeJS.ProcessEnv) => env.MATHLIB_CACHE_GET_URL || env.MATHLIB_CACHE_BASE_URL;

/** The client adds each module's imports, and without arguments takes all of Mathlib. */
function clientArguments(wanted: ModuleTarget[]): string[] {
  const imported = new Set(wanted.flatMap(importsOf));
  const names = wanted.filter((target) => !imported.has(target)).map(({ name }) => name);
  return names.join(" ").length > MAX_ARGUMENT_CHARACTERS ? [] : names;
}

/** Points the client at the mirror, or at the relay that stands for it. curl must not ask a proxy for the relay. */
function mirrorVariables(
  mathlib: Package,
  mirror: MathlibMirror,
  relay: MirrorRelay | undefined,
  env: NodeJS.ProcessEnv,
) {
  // `GET_URL` replaces the client's chain of containers and its search for a fork's builds, which `BASE_URL` keeps.
  const usesBase = !env.MATHLIB_CACHE_GET_URL && (env.MATHLIB_CACHE_BASE_URL || knowsBaseUrl(mathlib));
  const name = usesBase ? "MATHLIB_CACHE_BASE_URL" : "MATHLIB_CACHE_GET_URL";
  if (relay === undefined) return { [name]: mirror.url };
  const direct = env.no_proxy || env.NO_PROXY;
  return { [name]: relay.url, no_proxy: direct === "*" ? direct : ["127.0.0.1", direct].filter(Boolean).join(",") };
}

function knowsBaseUrl({ dir }: Package): boolean {
  const sources = [...listFiles(join(dir, "Cache"))].filter(({ name }) => name.endsWith(".lean"));
  return sources.some(({ path }) => readText(path)?.includes('"MATHLIB_CACHE_BASE_URL"'));
}
