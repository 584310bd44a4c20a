import { cpSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { parse } from "yaml";
import { createMachine, startProgram } from "../support/commands.js";
import { scratchDir, writeFiles } from "../support/scratch.js";

const cleanUps = [];
// Before the scratch folders go.
process.prependOnceListener("exit", () => {
  for (const cleanUp of cleanUps) cleanUp();
});

/** A checkout of the Action in which nothing is installed or built, but for the files in `more`. */
export function bareCheckout(...more) {
  const checkout = scratchDir();
  for (const path of ["action", "action.yml", "package.json", "scripts", ...more]) {
    cpSync(new URL(`../../${path}`, import.meta.url), join(checkout, path), { recursive: true });
  }
  return writeFiles(checkout, { "package-lock.json": "" });
}

/**
 * One job that uses the Action, run as GitHub's runner would from what action.yml says.
 * `main()` and `post()` give `{ status, log, outputs, summary }`.
 */
export function createJob(
  workspace,
  inputs,
  { env, node = [process.execPath], checkout = fileURLToPath(new URL("../..", import.meta.url)) } = {},
) {
  const action = parse(readFileSync(join(checkout, "action.yml"), "utf8"));
  const jobEnv = { ...createMachine().env, CI: "true", GITHUB_ACTIONS: "true", RUNNER_TEMP: scratchDir(), ...env };
  for (const [name, input] of Object.entries(action.inputs)) {
    jobEnv[`INPUT_${name.toUpperCase()}`] = inputs[name] ?? input.default ?? "";
  }

  async function runStep(script) {
    const dir = writeFiles(scratchDir(), { OUTPUT: "", STATE: "", STEP_SUMMARY: "" });
    const files = ["OUTPUT", "STATE", "STEP_SUMMARY"].map((name) => [`GITHUB_${name}`, join(dir, name)]);
    const options = { cwd: workspace, env: { ...jobEnv, ...Object.fromEntries(files) } };
    const { status, stdout, stderr } = await startProgram([...node, join(checkout, script)], options).done;
    const read = (name) => readFileSync(join(dir, name), "utf8");
    const pairs = (name) => [...read(name).matchAll(/^(.*?)=(.*)$/gm)].map((match) => match.slice(1));
    for (const [name, value] of pairs("STATE")) jobEnv[`STATE_${name}`] = value;
    const outputs = Object.fromEntries(pairs("OUTPUT"));
    return { status, log: stdout + stderr, outputs, summary: read("STEP_SUMMARY") };
  }

  /** As the runner does when a job ends, however it ends. */
  function killLeftovers() {
    if (jobEnv.STATE_watcher && isWatching()) process.kill(Number(jobEnv.STATE_watcher), "SIGKILL");
    delete jobEnv.STATE_watcher;
  }
  const isWatching = () => statSync(join(jobEnv.STATE_watcherFolder, "result"), { throwIfNoEntry: false })?.size === 0;
  cleanUps.push(killLeftovers);

  return {
    main: () => runStep(action.runs.main),
    post: () => runStep(action.runs.post),
    kill: killLeftovers,
    watcherId: () => jobEnv.STATE_watcher,
  };
}
