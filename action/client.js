import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { annotate, booleanInput, input } from "./runner.js";

const inCheckout = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));
const CLIENT = inCheckout("dist/client/cli/main.cjs");
const SETTINGS = ["url", "name", "token", "oidc-audience", "signing-key", "trusted-keys"];
const WRONG_USAGE = 2;

/** The job's environment, with each input that was given as the client's variable of that name. */
export function clientEnvironment() {
  const given = SETTINGS.filter((name) => input(name) !== "");
  const variables = given.map((name) => [`LAKE_CACHE_${name.toUpperCase().replace("-", "_")}`, input(name)]);
  return { ...process.env, ...Object.fromEntries(variables) };
}

/** Builds the client in the Action's own checkout. Returns whether it is there. */
export function installClient() {
  if (existsSync(CLIENT) && existsSync(inCheckout("node_modules"))) return true;
  console.log("::group::Install lake-cache");
  const { status } = spawnSync(process.execPath, [inCheckout("scripts/set-up.js")], { stdio: "inherit" });
  console.log("::endgroup::");
  if (status !== 0) reportFailure("Could not install lake-cache. It needs npm on PATH: see actions/setup-node.");
  return status === 0;
}

/** Runs `lake-cache … --json` on the project. Returns `{ result }`, or `{ failure }` when the job may go on without. */
export function runClient(command, ...flags) {
  const cwd = input("working-directory") || ".";
  if (!existsSync(cwd)) throw new Error(`There is no folder ${cwd}. Check \`working-directory\`, and check out first.`);
  const args = [CLIENT, command, "--json", ...flags, ...input("targets").split(/\s+/).filter(Boolean)];
  const { status, stdout } = spawnSync(process.execPath, args, {
    cwd,
    env: clientEnvironment(),
    stdio: ["ignore", "pipe", "inherit"],
    maxBuffer: Number.POSITIVE_INFINITY,
  });
  if (status === 0) return { result: JSON.parse(stdout) };
  const failure = `\`lake-cache ${command}\` failed. The step's log says why.`;
  if (status === WRONG_USAGE) throw new Error(failure);
  reportFailure(failure);
  return { failure };
}

/** A cache that is out of order costs time, not the build. */
function reportFailure(message) {
  if (booleanInput("strict")) throw new Error(message);
  annotate("warning", message);
}
