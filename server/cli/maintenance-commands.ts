import { Option } from "commander";
import { createCore } from "../core.js";
import { limitOptions } from "../options.js";
import { defineCommand } from "./define-command.js";
import { type Job, type JobReply, runJob } from "./maintenance-jobs.js";
import { type CommonOptions, commonOptions, withStores } from "./with-stores.js";

interface Options extends CommonOptions, Omit<Job, "command"> {
  json?: boolean;
}

export const gcCommand = () =>
  maintenanceCommand("gc", "evict now, by the limits that the server last started with unless others are given", [
    new Option("--dry-run", "say what would be removed, and remove nothing"),
    ...limitOptions(),
  ]);

export const reindexCommand = () => maintenanceCommand("reindex", "rebuild the index from the blob store", []);

export const verifyCommand = () =>
  maintenanceCommand("verify", "read every stored object and check it; exit with 1 if any fault remains", [
    new Option("--repair", "remove what is damaged, so that it can be uploaded again"),
  ]);

/** A command that may run beside a live server. An embedded server does the work itself. */
function maintenanceCommand(command: Job["command"], description: string, ownOptions: Option[]) {
  const options = [...ownOptions, new Option("--json", "print the result as JSON"), ...commonOptions()];
  return defineCommand(command, description, options).action(async (given: Options) => {
    const { dryRun, repair, maxSize, maxIdle, untrustedMaxSize, untrustedMaxIdle } = given;
    const job: Job = { command, dryRun, repair, maxSize, maxIdle, untrustedMaxSize, untrustedMaxIdle };
    const reply = await withStores<JobReply>(given, {
      work: (stores, log) => runJob(createCore(stores, log), job),
      onServer: async (server) =>
        ((await server.ask(job)) as JobReply) ?? {
          error: "the server died before it had finished. Run the command again",
        },
    });
    if ("error" in reply) console.error(`error: ${reply.error}`);
    else process.stdout.write(`${given.json ? JSON.stringify(reply.json) : reply.lines.join("\n")}\n`);
    if ("error" in reply || reply.hasFailed) process.exitCode = 1;
  });
}
