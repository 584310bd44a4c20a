import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { annotate, booleanInput, input } from "./runner.js";

const SETTINGS = ["url", "name", "scope", "pr", "token", "oidc-audience", "signing-key", "trusted-keys"];
const WRONG_USAGE = 2;

/** The job's environment, with each input that was given as the client's variable of that name. */
export function clientEnvironment() {
  const given = SETTINGS.filter((name) => input(name) !== "");
  const variables = given.map((name) => [`LAKE_CACHE_${name.toUpperCase().replace("-", "_")}`, input(name)]);
  return { ...process.env, ...Object.fromEntries(variables) };
}

/**
 * Parts an environment into `secret`, which is all that configures the client, the Action or the job's identity, and
 * the `open` rest.
 */
export function splitEnvironment(env) {
  const isSecret = (name) => /^(LAKE_CACHE|INPUT|ACTIONS)_/i.test(name);
  const pick = (wanted) => Object.fromEntries(Object.entries(env).filter(([name]) => isSecret(name) === wanted));
  return { secret: pick(true), open: pick(false) };
}

export function hasCredential() {
  const { LAKE_CACHE_TOKEN, ACTIONS_ID_TOKEN_REQUEST_URL } = clientEnvironment();
  return Boolean(LAKE_CACHE_TOKEN || ACTIONS_ID_TOKEN_REQUEST_URL);
}

/** How Node runs `lake-cache … --json` on the project. */
export function clientCall(client, command, ...flags) {
  const cwd = input("working-directory") || ".";
  if (!existsSync(cwd)) throw new Error(`There is no folder ${cwd}. Check \`working-directory\`, and check out first.`);
  const args = [client, command, "--json", ...flags, ...input("targets").split(/\s+/).filter(Boolean)];
  return { args, cwd, env: clientEnvironment() };
}

/**
 * Runs `lake-cache … --json` on the project. Returns `{ result }`, or `{ failure }` when the job may go on without, or
 * `{ mayOnlyRead }` when the server's OIDC rules let this job upload nothing.
 */
export function runClient(client, command, ...flags) {
  const { args, cwd, env } = clientCall(client, command, ...flags);
  // A refusal that is as the rules intend must not stand in the log as an error.
  const { status, stdout, stderr } = spawnSync(process.execPath, args, {
    cwd,
    env,
    stdio: ["ignore", "pipe", command === "put" ? "pipe" : "inherit"],
    maxBuffer: Number.POSITIVE_INFINITY,
  });
  if (status !== 0 && !env.LAKE_CACHE_TOKEN && stdout.includes('"code":"read-only"')) return { mayOnlyRead: true };
  if (stderr) process.stderr.write(stderr);
  if (status === 0) return { result: JSON.parse(stdout) };
  const failure = `\`lake-cache ${command}\` failed. The step's log says why.`;
  if (status === WRONG_USAGE) throw new Error(failure);
  reportFailure(failure);
  return { failure };
}

/** A cache that is out of order costs time, not the build. */
export function reportFailure(message) {
  if (booleanInput("strict")) throw new Error(message);
  annotate("warning", message);
}
