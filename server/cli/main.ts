#!/usr/bin/env node
import "./keep-heap-small.js";
import { Command, CommanderError } from "commander";
import { errorCode } from "../../protocol/support/error-code.js";
import { packageVersion } from "../../protocol/version.js";
import { ApiError, SettingsError } from "../errors.js";
import { StoreError } from "../stores/store-error.js";
import { gcCommand, reindexCommand, verifyCommand } from "./maintenance-commands.js";
import { migrateCommand } from "./migrate-command.js";
import { serveCommand } from "./serve-command.js";

const COMMANDS = [serveCommand, gcCommand, reindexCommand, verifyCommand, migrateCommand];

const program = new Command("lake-cache-server")
  .description("A self-hosted remote build cache for Lean 4. Every flag can also be set as LAKE_CACHE_SERVER_<FLAG>.")
  .version(packageVersion())
  .exitOverride();
for (const command of COMMANDS) program.addCommand(command());

// A reader such as `head` may leave early. A server whose output lies on a full disk must go on.
process.stdout.on("error", (error) => {
  if (errorCode(error) !== "EPIPE") process.exitCode = 1;
});
process.stderr.on("error", () => {});

try {
  await program.parseAsync();
} catch (error) {
  process.exitCode = report(error);
}

/** Returns the exit status. */
function report(error: unknown): number {
  // Commander has printed its own message.
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2;
  if (error instanceof SettingsError) {
    console.error(`error: ${error.message}\n${error.hint}`);
    return 2;
  }
  console.error(error instanceof StoreError || error instanceof ApiError ? `error: ${error.message}` : error);
  return 1;
}
