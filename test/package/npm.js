// For the tests that install from the npm registry.
import assert from "node:assert/strict";
import { startProgram } from "../support/commands.js";

const isWanted = process.env.CI || process.env.LAKE_CACHE_TEST_PACKAGE;

/** Options for such a test or suite. */
export const usesRegistry = {
  skip: !isWanted && "takes minutes and uses the npm registry: set LAKE_CACHE_TEST_PACKAGE=1",
};

// Debian's and conda-forge's Node is not one file, so no executable can be made from it.
const isShared = String(process.config.variables.node_shared) === "true" && !process.env.CI;

/** Options for a test that runs scripts/standalone.js. */
export const makesExecutables = { skip: usesRegistry.skip || (isShared && "needs a build of Node from nodejs.org") };

/** The machine's own, for its registry settings, less what `npm test` tells its children about this checkout. */
export function npmEnvironment() {
  const isAboutUs = (name) => /^(npm_package|npm_config_local_prefix|LAKE_CACHE_|ACTIONS_ID_TOKEN)/.test(name);
  const inherited = Object.entries(process.env).filter(([name]) => !isAboutUs(name));
  return { ...Object.fromEntries(inherited), npm_config_prefer_offline: "true", npm_config_audit: "false" };
}

/** Runs a command that must succeed, and returns its standard output. */
export async function run(cwd, ...command) {
  const { status, stdout, stderr } = await startProgram(command, { cwd, env: npmEnvironment() }).done;
  assert.equal(status, 0, `${command.join(" ")} failed:\n${stdout}${stderr}`);
  return stdout;
}
