import { execFileSync } from "node:child_process";
import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { createMachine, startProgram } from "../test/support/commands.js";
import { scratchDir } from "../test/support/scratch.js";

export const CLIENT = fileURLToPath(import.meta.resolve("#client/cli/main.cjs"));
const USAGE_PROBE = fileURLToPath(new URL("./baselines/report-usage.cjs", import.meta.url));

/** Its environment is as bare as our commands': some variables slow every start of Node. */
export async function runProgram(command, env) {
  const { status, stdout, stderr } = await startProgram(command, { env: { PATH: process.env.PATH, ...env } }).done;
  if (status !== 0) throw new Error(`${command.slice(0, 4).join(" ")} failed:\n${stderr}`);
  return stdout;
}

/** Wall seconds. Earlier writes are flushed first, so that a run does not pay for the one before it. */
export async function timed(work) {
  execFileSync("sync");
  const start = performance.now();
  const result = await work();
  return { seconds: (performance.now() - start) / 1000, result };
}

/** Runs the contenders in turn, `runs` times over. Gives each one's run of median time, and all runs' `times` and peak. */
export async function race(runs, contenders) {
  const results = Object.fromEntries(Object.keys(contenders).map((name) => [name, []]));
  for (let run = 0; run < runs; run++) {
    for (const [name, contend] of Object.entries(contenders)) results[name].push(await contend());
  }
  const median = (all) => ({
    ...all.toSorted((a, b) => a.seconds - b.seconds)[Math.floor(all.length / 2)],
    times: all.map(({ seconds }) => seconds),
    peakBytes: Math.max(...all.map(({ peakBytes = 0 }) => peakBytes)),
  });
  return Object.fromEntries(Object.entries(results).map(([name, all]) => [name, median(all)]));
}

/** A user with an empty local store. `run` gives `{ seconds, result }`, and `peakBytes()` the most memory used yet. */
export function newUser(server, env, command) {
  const probe = usageProbe();
  const machine = createMachine({ server, lake: "none", env: { ...probe.env, ...env }, command });
  return {
    home: machine.env.LAKE_CACHE_HOME,
    run: (cwd, ...args) => timed(() => machine.json(cwd, args)),
    peakBytes: probe.peakBytes,
    leave: () => rmSync(machine.env.LAKE_CACHE_HOME, { recursive: true, force: true }),
  };
}

/** Node processes started with `env` record their peak resident memory and their CPU time as they exit. */
export function usageProbe() {
  const file = join(scratchDir(), "usage");
  const usages = () =>
    readFileSync(file, "utf8")
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line));
  return {
    env: { NODE_OPTIONS: `--require ${JSON.stringify(USAGE_PROBE)}`, USAGE_FILE: file },
    peakBytes: () => Math.max(...usages().map(({ maxRSS }) => maxRSS * 1024)),
    cpuSeconds: () => sum(usages().map(({ userCPUTime, systemCPUTime }) => (userCPUTime + systemCPUTime) / 1e6)),
  };
}

/** A run that skipped work must not pass for a fast one. */
export function expectCount(what, actual, expected) {
  if (actual !== expected) throw new Error(`${what}: ${actual}, not ${expected}`);
}

export const sum = (values) => values.reduce((total, value) => total + value, 0);
