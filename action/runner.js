// What the Action needs of GitHub's runner. It runs before anything is installed, so it imports only Node.
import { appendFileSync } from "node:fs";

export const input = (name) => process.env[`INPUT_${name.toUpperCase()}`]?.trim() ?? "";

export function booleanInput(name) {
  const value = input(name).toLowerCase();
  if (value === "true" || value === "false") return value === "true";
  throw new Error(`The input \`${name}\` is "${input(name)}". Give true or false.`);
}

/** `level` is "notice", "warning" or "error". */
export function annotate(level, message) {
  console.log(`::${level} title=lake-cache::${message.replace(/[%\r\n]/g, encodeURIComponent)}`);
}

export const setOutput = (name, count) => append("GITHUB_OUTPUT", `${name}=${count}`);

/** Hands a value to the step that runs when the job ends, as `STATE_<name>`. */
export const saveState = (name, value) => append("GITHUB_STATE", `${name}=${value}`);

export const addSummary = (markdown) => append("GITHUB_STEP_SUMMARY", markdown);

/** Runs a step, turning what it throws into an annotation and a failure. */
export async function runStep(step) {
  try {
    await step();
  } catch (error) {
    annotate("error", error.message);
    process.exitCode = 1;
  }
}

function append(variable, text) {
  if (process.env[variable]) appendFileSync(process.env[variable], `${text}\n`);
}
