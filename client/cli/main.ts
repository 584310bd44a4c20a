#!/usr/bin/env node
import { Command, CommanderError } from "commander";
import { errorCode } from "../../protocol/support/error-code.js";
import { packageVersion } from "../../protocol/version.js";
import { errorMessage, LakeCacheError } from "../support/errors.js";
import { addAudit } from "./admin/audit.js";
import { addCache } from "./admin/cache.js";
import { addKeygen } from "./admin/keygen.js";
import { addPin } from "./admin/pin.js";
import { addPurge } from "./admin/purge.js";
import { addToken } from "./admin/token.js";
import { addScope } from "./admin/usage.js";
import { addBuild, addExec, addGet, addPromote, addPut, addStatus, addWhy } from "./every-day.js";
import { withExamples } from "./flags.js";
// Commands import their work only when they run, so that each starts as fast as it can.
import { addInit } from "./init.js";
import { interruptedStatus } from "./interruption.js";
import { addLogin, addLogout } from "./login.js";
import { relaunchIfLimited } from "./relaunch.js";
import { addClean, addDoctor, addKeys } from "./set-up.js";
import { addConfig } from "./stock-config.js";
import { printJson, printNote, reserveOutput } from "./terminal.js";
import { tuneV8 } from "./tune-v8.js";

tuneV8();

const COMMANDS = {
  "Every day:": [addGet, addPut, addBuild, addExec, addStatus, addWhy],
  "Setting up:": [addInit, addLogin, addLogout, addDoctor, addConfig, addClean, addKeys],
  "Managing a server:": [addToken, addCache, addScope, addPromote, addPin, addPurge, addAudit, addKeygen],
};

const program = new Command("lake-cache")
  .description("Restores Lean build outputs from a shared cache, so that `lake build` compiles only what is new.")
  .version(packageVersion())
  .helpCommand(false)
  .showHelpAfterError("(--help shows the usage)")
  .exitOverride();
for (const [heading, commands] of Object.entries(COMMANDS)) {
  program.commandsGroup(heading);
  for (const add of commands) add(program);
}
program.helpCommand("help [command]", "show a command's options and examples");
withExamples(program, [
  ["init https://cache.example.org", "point this project at a server"],
  ["get", "restore what others have built"],
  ["build", "get, `lake build`, then put"],
]);

// Not from the parsed options, which wrong usage leaves us without.
const ownArgs = process.argv.slice(0, process.argv.includes("--") ? process.argv.indexOf("--") : undefined);
const wantsJson = ownArgs.includes("--json");
if (wantsJson) reserveOutput();

// A reader such as `head` may leave early.
for (const stream of [process.stdout, process.stderr]) {
  stream.on("error", (error) => {
    if (errorCode(error) !== "EPIPE") process.exit(1);
  });
}

// Not awaited: the command is bundled as CommonJS, which has no top-level `await`.
run().catch((error) => {
  process.exitCode = interruptedStatus() ?? report(error);
});

async function run(): Promise<void> {
  const status = await relaunchIfLimited();
  if (status === undefined) await program.parseAsync();
  else process.exitCode = status;
}

function report(error: unknown): number {
  if (error instanceof CommanderError) {
    if (error.exitCode === 0) return 0;
    if (wantsJson) printJson({ error: { code: "usage", message: error.message.replace(/^error: /, "") } });
    return 2;
  }
  const known = error instanceof LakeCacheError ? error : undefined;
  const message = errorMessage(error);
  printNote(["red", "error: "], message);
  if (known?.hint !== undefined) printNote(known.hint);
  // With no code, it is neither ours nor the system's but a bug, and the stack is what a report needs.
  if (errorCode(error) === undefined) console.error(error);
  if (wantsJson) printJson({ error: { code: known?.code ?? "failed", message, hint: known?.hint } });
  return known?.blame === "usage" ? 2 : 1;
}
