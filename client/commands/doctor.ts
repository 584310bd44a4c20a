import { installLine } from "../../protocol/install-line.js";
import { isCleartext } from "../../protocol/support/is-loopback.js";
import { InfoReply } from "../../protocol/transfer-api.js";
import { isNewer, packageVersion } from "../../protocol/version.js";
import { readsMirror, whyNotMathlib } from "../kinds/module/mathlib-cache.js";
import { inspectProject, type OpenProject } from "../kinds/open-project.js";
import { checkoutProblem } from "../lake/config/pins.js";
import { findMathlib } from "../lake/mathlib-packages.js";
import { describeUnknownLean } from "../lake/unknown-lean.js";
import { checkAccess, findMathlibMirror, lookUp, quickTimeout } from "../remote/cache-api.js";
import { exposesMetrics, refusesBodyOf } from "../remote/check-proxy.js";
import { accessHint, type Connection, createConnection } from "../remote/connection.js";
import { RAISE_PROXY_LIMIT } from "../remote/failures.js";
import { requireServer, resolveSettings, type Settings, type SettingsOptions } from "../settings/settings.js";
import { createSigner, PUBLIC_KEY_PREFIX } from "../settings/signing.js";
import { errorMessage, LakeCacheError } from "../support/errors.js";
import { groupBy } from "../support/group-by.js";
import { BATCH_BYTES } from "../sync/pack.js";
import { checkStore } from "./check-store.js";

interface Check {
  topic: "settings" | "project" | "toolchain" | "store" | "server" | "token" | "signatures" | "mathlib";
  /** Only a `problem` keeps the cache from working. */
  status: "ok" | "warning" | "problem";
  message: string;
  fix?: string;
}

function failedCheck(topic: Check["topic"], error: unknown): Check {
  const fix = error instanceof LakeCacheError ? error.hint : undefined;
  return { topic, status: "problem", message: errorMessage(error), fix };
}

/** Every check that can run, in order: a broken project does not hide a broken server. */
export async function* examine(options: SettingsOptions): AsyncGenerator<Check> {
  let settings: Settings;
  try {
    settings = resolveSettings(options);
  } catch (error) {
    yield failedCheck("settings", error);
    return;
  }

  let project: OpenProject | undefined;
  try {
    project = await inspectProject(settings);
    yield* checkProject(project);
    yield await checkToolchain(project);
  } catch (error) {
    yield failedCheck("project", error);
  }
  yield checkStore(settings, project?.workspace);

  let readable: Connection | undefined;
  try {
    // A server that asks us to wait is a finding.
    const connection = createConnection({ ...requireServer(settings), patienceMs: 0 }, settings.env);
    if (yield* checkServer(connection, settings)) readable = connection;
  } catch (error) {
    yield failedCheck("server", error);
  }

  if (project !== undefined && findMathlib(project.workspace)) yield await checkMathlib(settings, readable);

  try {
    const keys = project?.modules.flatMap((target) => target.keys?.key ?? []) ?? [];
    yield* checkSignatures(settings, readable, keys);
  } catch (error) {
    yield failedCheck("signatures", error);
  }
}

const MAX_LISTED = 5;

async function* checkProject(project: OpenProject): AsyncGenerator<Check> {
  const { workspace, modules, warnings } = project;
  const keyed = modules.filter((target) => target.keys).length;
  const topic = "project";
  const found = `${workspace.root}; packages: ${workspace.packages.length}; modules with keys: ${keyed}`;
  if (keyed > 0) yield { topic, status: "ok", message: found };
  else yield { topic, status: "problem", message: found, fix: "Check the lakefile's lean_lib, srcDir and roots." };

  const fetchHint =
    workspace.leftPackages.length > 0 ? "With Lake installed, `lake-cache get` fetches git dependencies." : undefined;
  for (const message of warnings) yield { topic, status: "warning", message, fix: fetchHint };

  const faulty = modules.filter(
    ({ problem }) => problem && problem.rootCause === undefined && problem.code !== "excluded",
  );
  for (const { name, problem } of faulty.slice(0, MAX_LISTED)) {
    const fix = "Until that is mended, it and its importers are built without the cache.";
    yield { topic, status: "warning", message: `${name}: ${problem?.message}`, fix };
  }
  for (const pkg of workspace.packages) {
    const problem = await checkoutProblem(pkg);
    const fix = `\`put\` skips what depends on it. Save any edits in ${pkg.dir}, delete that folder, and run \`lake-cache get\`.`;
    if (problem !== undefined) yield { topic, status: "warning", message: problem.message, fix };
  }
}

export async function checkToolchain({ workspace, modules, lake }: OpenProject): Promise<Check> {
  const { root, toolchain } = workspace;
  const topic = "toolchain";
  if (lake === undefined) {
    const message = `${toolchain.name}, but \`lake\` is not installed, so dependencies cannot be fetched nor old traces checked`;
    return { topic, status: "warning", message, fix: "Install Lean with elan: https://lean-lang.org/install" };
  }
  const { status, stdout, stderr } = await lake.run(["--version"], root);
  if (status !== 0) {
    const message = `\`lake --version\` failed: ${stderr.trim()}`;
    return { topic, status: "problem", message, fix: `Run \`elan toolchain install ${toolchain.name}\`.` };
  }
  const running = /Lean version ([^\s)]+)/.exec(stdout)?.[1];
  if (running !== undefined && toolchain.version !== undefined && running !== toolchain.version) {
    const message = `The project asks for ${toolchain.name}, but \`lake\` here is Lean ${running}, and will rebuild all that is restored`;
    return {
      topic,
      status: "problem",
      message,
      fix: "Put elan's `lake` first on PATH, and run `elan override unset` here.",
    };
  }
  const unknown = describeUnknownLean(workspace, modules);
  return { topic, status: unknown ? "warning" : "ok", message: unknown ?? toolchain.name };
}

async function checkMathlib(settings: Settings, connection: Connection | undefined): Promise<Check> {
  const topic = "mathlib";
  const notRun = whyNotMathlib(settings);
  if (notRun !== undefined) {
    const message = `\`get\` does not run \`lake exe cache get\`, because ${notRun}`;
    return {
      topic,
      status: "warning",
      message,
      fix: "Unless this cache holds Mathlib, Lake compiles it. Set LAKE_CACHE_MATHLIB=on.",
    };
  }
  const throughMirror = readsMirror(connection && (await findMathlibMirror(connection)), settings.env);
  const how = throughMirror ? "through the server's mirror" : "without the server's mirror";
  return { topic, status: "ok", message: `\`get\` runs \`lake exe cache get\` for what this cache lacks, ${how}` };
}

const EXPIRY_NOTICE_MS = 7 * 86_400_000;

/** Returns whether the cache can be read. */
async function* checkServer(connection: Connection, settings: Settings): AsyncGenerator<Check, boolean> {
  const { server } = connection;
  let topic: Check["topic"] = "server";
  try {
    const { value } = await connection.json(
      { method: "GET", path: "/v1/info", timeoutMs: quickTimeout(server) },
      InfoReply,
    );
    yield { topic, status: "ok", message: `${server.url}, lake-cache ${value.version}` };
    if (isNewer(value.version, packageVersion())) {
      const message = `The server has a newer client: ${value.version}, where this is ${packageVersion()}`;
      const fix =
        settings.trustedKeys.length > 0
          ? "Install it by its checksum, since you use signatures: see docs/security.md."
          : `Run \`${installLine(server.url)}\`.`;
      yield { topic, status: "warning", message, fix };
    }
    if (isCleartext(new URL(server.url))) {
      const message = "Without TLS, anyone on the network can read a token and change unsigned downloads";
      yield { topic, status: "warning", message, fix: "Use an https:// address." };
    }

    topic = "token";
    const { permission, scope, subject, expiresAt } = await checkAccess(connection);
    const who = subject === undefined ? "none, and the cache is public" : subject;
    yield { topic, status: "ok", message: `${who}: ${permission} permission on "${server.cache}", scope ${scope}` };
    if (server.tokenWithheld) {
      yield { topic, status: "warning", message: "The token that you set is not used", fix: accessHint(server, false) };
    }
    if (server.token !== undefined && expiresAt !== undefined && expiresAt < Date.now() + EXPIRY_NOTICE_MS) {
      const message = `It expires at ${new Date(expiresAt).toISOString()}`;
      yield {
        topic,
        status: "warning",
        message,
        fix: "Ask the server's admin for a new one, and run `lake-cache login`.",
      };
    }
    topic = "server";
    yield* checkProxy(connection, permission !== "read");
    return true;
  } catch (error) {
    yield failedCheck(topic, error);
    return false;
  }
}

async function* checkProxy(connection: Connection, mayWrite: boolean): AsyncGenerator<Check> {
  const [topic, status] = ["server", "warning"] as const;
  if (await exposesMetrics(connection)) {
    const message = "Anybody who can reach this address can read /metrics, which names private caches too";
    yield { topic, status, message, fix: "Start the server with --metrics-token, and without --public-metrics." };
  }
  if (mayWrite && (await refusesBodyOf(connection, BATCH_BYTES))) {
    const message = `A proxy refuses requests of ${BATCH_BYTES >> 20} MiB, so \`put\` is slower, and skips any module above its limit`;
    yield { topic, status, message, fix: RAISE_PROXY_LIMIT };
  }
}

const topic = "signatures";
const SAMPLE_KEYS = 1000;

/** `connection` is absent when the cache cannot be read. */
async function* checkSignatures(
  { signingKey, trustedKeys }: Settings,
  connection: Connection | undefined,
  keys: string[],
): AsyncGenerator<Check> {
  const own = signingKey === undefined ? undefined : createSigner(signingKey).publicKey;
  if (own !== undefined && !trustedKeys.includes(own)) {
    const fix = `Add "${PUBLIC_KEY_PREFIX}${own}" to trusted-keys in lake-cache.toml.`;
    yield { topic, status: "problem", message: "Uploads from here are signed by a key that is not a trusted one", fix };
  } else if (trustedKeys.length === 0) {
    const fix = "To need no trust in the server, run `lake-cache keygen` and follow its two lines.";
    yield {
      topic,
      status: "warning",
      message: "No trusted keys are set, so `get` takes whatever the server holds",
      fix,
    };
  }
  if (trustedKeys.length === 0 || connection === undefined) return;

  // The root's modules come last.
  const entries = await lookUp(connection, { keys: keys.slice(-SAMPLE_KEYS), purpose: "inspect" }, trustedKeys);
  const byKey = [...groupBy(entries, (entry) => entry.body.key).values()];
  const refused = byKey.filter((group) => group.every((entry) => entry.refusal !== undefined));
  if (refused.length === 0) {
    yield {
      topic,
      status: "ok",
      message: `Required; cached modules checked: ${byKey.length}, all signed by a trusted key`,
    };
    return;
  }
  const refusals = [...new Set(refused.flat().map((entry) => entry.refusal))].join(", ");
  yield {
    topic,
    status: refused.length === byKey.length ? "problem" : "warning",
    message: `\`get\` refuses ${refused.length} of the ${byKey.length} cached modules checked (${refusals})`,
    fix: "Where `put` runs, set LAKE_CACHE_SIGNING_KEY to a trusted key's secret, and run it again.",
  };
}
