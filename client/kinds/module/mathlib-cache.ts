// Mathlib has a cache of its own, which holds every commit of it and of its dependencies, and a client for it:
// `lake exe cache`. `get` runs that client for the needed modules that our cache lacks, and `put` leaves its files out.
import { existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { readHead } from "../../lake/config/pins.js";
import { failureOf } from "../../lake/program.js";
import { minorVersion } from "../../lake/versions.js";
import type { Package, Reason, Workspace } from "../../lake/workspace.js";
import type { MathlibMirror } from "../../remote/cache-api.js";
import type { RunOptions } from "../../settings/run-options.js";
import type { Settings } from "../../settings/settings.js";
import { userHome } from "../../support/files.js";
import { openJsonMemo } from "../../support/memo.js";
import type { EntrySource } from "../../sync/entry-source.js";
import type { LocalBuild } from "./disk/verify.js";
import { checkUnconfirmed, type Restoration, rereadDisk, unsettledTargets } from "./planner.js";
import { importsOf, type ModuleTarget } from "./target.js";

export function findMathlib({ packages }: Workspace): Package | undefined {
  return packages.find(
    ({ declaredName, dir }) => declaredName === "mathlib" && existsSync(join(dir, "Cache", "Main.lean")),
  );
}

/** Mathlib and all that it requires; none without Mathlib. */
export function mathlibPackages(workspace: Workspace): Set<Package> {
  const mathlib = findMathlib(workspace);
  return withRequirements(workspace, mathlib === undefined ? [] : [mathlib]);
}

function withRequirements({ packages }: Workspace, start: Package[]): Set<Package> {
  const found = new Set(start);
  for (const { requires } of found) for (const other of packages) if (requires.includes(other.name)) found.add(other);
  return found;
}

/** Why `get` does not run Mathlib's client, in words that follow "because". Undefined if it does. */
export function whyNotMathlib(settings: Settings, offline = false): string | undefined {
  if (offline) return "of --offline";
  if (settings.mathlib === false) return "a setting turns it off";
  if (settings.mathlib === undefined && settings.trustedKeys.length > 0) {
    return "trusted keys are set and its files are unsigned; --mathlib takes them all the same";
  }
  return undefined;
}

/** Whether it is a module, an object file or the executable of the client itself, which Lake builds in order to run it. */
export function isMathlibClient({ package: owner, name }: Pick<ModuleTarget, "package" | "name">): boolean {
  return owner.declaredName === "mathlib" && /^Cache\.|\/ir\/Cache\/|\/bin\/cache(\.exe)?$/.test(name);
}

const isInMathlibCache = (target: ModuleTarget, packages: Set<Package>) =>
  packages.has(target.package) && !isMathlibClient(target);

/** The needed modules that Mathlib's client may have, and that neither the disk nor an entry under their key settles. */
export function wantedFromMathlib(run: Restoration): ModuleTarget[] {
  const packages = mathlibPackages(run.project.workspace);
  if (packages.size === 0) return [];
  return unsettledTargets(run).filter(
    (target) =>
      run.project.needed.has(target) &&
      isInMathlibCache(target, packages) &&
      !run.entries.get(target)?.some((entry) => entry.refusal === undefined),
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

type Options = RunOptions & { offline?: boolean };

/** What `fetchFromMathlib` would do. Undefined unless a wanted module has no build at all. */
export function planMathlib(run: Restoration, settings: Settings, options: Options): MathlibOutcome | undefined {
  const wanted = wantedFromMathlib(run);
  const absent = absentOf(run, wanted);
  if (absent.length === 0) return undefined;
  const lacked = openAttempts(run).lacked();
  let notRun = whyNotMathlib(settings, options.offline);
  if (run.project.lake === undefined) notRun ??= "Lake is not installed";
  // Lake would first do to that package what `get` has just declined to.
  if ([...run.setAside.values()].some(({ code }) => code !== "release-build"))
    notRun ??= "a dependency is not in place";
  if (options.mathlib !== true && absent.every((name) => lacked.has(name)))
    notRun ??= "it lacked these modules within the last hour; --mathlib asks again";
  return { wanted: wanted.length, notRun };
}

function absentOf({ onDisk }: Restoration, targets: ModuleTarget[]): string[] {
  return targets.filter((target) => onDisk.get(target)?.result === undefined).map(({ name }) => name);
}

/** The modules that the client's last run did not supply. */
function openAttempts({ project: { workspace, memoPlace } }: Restoration) {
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
  run: Restoration,
  source: EntrySource | undefined,
  settings: Settings,
  options: Options,
): Promise<MathlibOutcome | undefined> {
  const { workspace, lake } = run.project;
  const [planned, mathlib] = [planMathlib(run, settings, options), findMathlib(workspace)];
  if (planned === undefined || planned.notRun || mathlib === undefined || lake === undefined) return planned;

  const wanted = wantedFromMathlib(run);
  const mirror = await source?.mathlibMirror();
  const { variables, throughMirror } = mathlibSource(mirror, settings.env);
  options.onNote?.(
    `Running \`lake exe cache get\` for Mathlib's modules${throughMirror ? ", through the server's mirror" : ""}.`,
  );
  if (!existsSync(join(mathlib.libDir, "Cache", "Main.olean")))
    options.onNote?.("Lake first has to compile that program, which may take a few minutes.");

  const before = new Map(wanted.map((target) => [target, run.onDisk.get(target)?.record.traceDigest]));
  const curlHome = mirror && throughMirror ? createCurlHome(mirror, settings.env) : undefined;
  const env = { ...variables, ...(curlHome && { CURL_HOME: curlHome }) };
  const onOutput = (text: string) => {
    const [, done, total] = /attempted (\d+)\/(\d+)/.exec(text) ?? [];
    if (done) options.onProgress?.({ phase: "restoring", done: Number(done), total: Number(total), bytes: 0 });
  };
  const args = ["exe", `${mathlib.name}/cache`, "get", ...clientArguments(wanted)];
  const result = await lake.run(args, workspace.root, { env, onOutput }).finally(() => {
    if (curlHome !== undefined) rmSync(curlHome, { recursive: true, force: true });
  });
  options.signal?.throwIfAborted();

  await rereadDisk(run, options);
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
  await checkUnconfirmed(run, options);
  return { wanted: wanted.length - compiled, supplied: supplied.length, throughMirror, failure };
}

/** The client reads from where the user says, else from the server's mirror if it has one, else from Mathlib's own host. */
export function mathlibSource(mirror: MathlibMirror | undefined, env: NodeJS.ProcessEnv) {
  const usersUrl = env.MATHLIB_CACHE_GET_URL || env.MATHLIB_CACHE_BASE_URL;
  if (usersUrl) return { variables: {}, throughMirror: usersUrl.replace(/\/+$/, "") === mirror?.url };
  return { variables: mirror?.isOn ? { MATHLIB_CACHE_GET_URL: mirror.url } : {}, throughMirror: mirror?.isOn ?? false };
}

/** The client adds each module's imports, and without arguments takes all of Mathlib. */
function clientArguments(wanted: ModuleTarget[]): string[] {
  const imported = new Set(wanted.flatMap(importsOf));
  const names = wanted.filter((target) => !imported.has(target)).map(({ name }) => name);
  return names.join(" ").length > MAX_ARGUMENT_CHARACTERS ? [] : names;
}

/**
 * The client reads with curl, and sends no credential. This gives curl the user's own settings and a token for the
 * mirror's host alone. In the URL, the token would be printed.
 */
function createCurlHome({ url, token }: MathlibMirror, env: NodeJS.ProcessEnv): string | undefined {
  if (token === undefined) return undefined;
  const folder = mkdtempSync(join(tmpdir(), "lake-cache-"));
  const host = new URL(url).hostname.replace(/^\[|\]$/g, "");
  writeFileSync(join(folder, "netrc"), `machine ${host} login lake-cache password ${token}\n`, { mode: 0o600 });
  const own = [env.CURL_HOME, env.HOME, userHome()]
    .flatMap((dir) => (dir ? join(dir, ".curlrc") : []))
    .find(existsSync);
  const quoted = (path: string) => `"${path.replace(/["\\]/g, "\\$&")}"`;
  const lines = [...(own ? [`config = ${quoted(own)}`] : []), `netrc-file = ${quoted(join(folder, "netrc"))}`, ""];
  // Older releases on Windows read only the second name.
  for (const name of [".curlrc", "_curlrc"]) writeFileSync(join(folder, name), lines.join("\n"));
  return folder;
}

export const FROM_MATHLIB: Reason = { code: "from-mathlib", message: "it came from Mathlib's cache" };

/** Returns a test of whether a build came from Mathlib's cache. The named packages, and all below them, are exempt. */
export function cameFromMathlib(workspace: Workspace, namedPackages: string[]) {
  const packages = mathlibPackages(workspace);
  const named = [...packages].filter(({ name }) => namedPackages.includes(name));
  for (const owner of withRequirements(workspace, named)) packages.delete(owner);
  return (target: ModuleTarget, local: LocalBuild | undefined): boolean => {
    if (local === undefined || local.state === "missing" || !isInMathlibCache(target, packages)) return false;
    // That client drops the log from a trace, whoever ran it. A Lake too old to state its version may have kept none.
    const { ranLean, isSynthetic, header } = local.facts;
    return !ranLean && !isSynthetic && local.record.origin === undefined && minorVersion(header?.version) !== undefined;
  };
}
