import type { Logger } from "pino";
import { Registry } from "prom-client";
import { installLine } from "../../protocol/install-line.js";
import { shellWord } from "../../protocol/support/shell-text.js";
import { type ServerOptions, serverOptions } from "../options.js";
import { startServer } from "../start-server.js";
import type { WriterLock } from "../stores/embedded/writer-lock.js";
import type { Stores } from "../stores/stores.js";
import { defineCommand } from "./define-command.js";
import { serveJobs } from "./maintenance-jobs.js";
import { type CommonOptions, commonOptions, withStores } from "./with-stores.js";

export const serveCommand = () =>
  defineCommand("serve", "run the server", [...serverOptions(), ...commonOptions()])
    .addHelpText(
      "after",
      `
Examples:
  lake-cache-server serve
  lake-cache-server serve --host 0.0.0.0 --data-dir /var/lib/lake-cache --max-size 200GiB
  lake-cache-server serve --s3-bucket lean-cache --redis-url redis://127.0.0.1:6379`,
    )
    .action((options: ServerOptions & CommonOptions) => {
      const registry = new Registry();
      return withStores(options, {
        registry,
        work: (stores, log, lock) => serve(stores, options, log, registry, lock),
      });
    });

async function serve(stores: Stores, options: ServerOptions, log: Logger, registry: Registry, lock?: WriterLock) {
  // The start already answers requests, and may store an admin token that only the greeting shows.
  const stopSignal = nextStopSignal();
  const server = await startServer(stores, options, log, registry);
  const endJobs = lock && serveJobs(server.core, lock);
  log.info({ url: server.url }, "ready");
  process.stdout.write(greeting(server.url, options.publicUrl ?? server.url, server.newAdminToken));
  log.info({ signal: await stopSignal }, "draining");
  await Promise.all([endJobs?.(), server.stop()]);
  log.info("stopped");
}

/** The handlers stay, because `npm start` passes on a Ctrl-C that this process has already had. */
function nextStopSignal(): Promise<string> {
  return new Promise((resolve) => process.on("SIGTERM", resolve).on("SIGINT", resolve));
}

/** Scripts read the token's line, and `login` takes it whole. */
function greeting(url: string, publicUrl: string, newAdminToken: string | undefined): string {
  const token = newAdminToken
    ? `This admin token is new, and is shown only this once. Keep it safe.\n\n  LAKE_CACHE_TOKEN=${newAdminToken}`
    : "Lost the admin token? Start with a new one in LAKE_CACHE_SERVER_ADMIN_TOKEN.";
  return `lake-cache-server is listening on ${url}

${token}

Next, in another terminal, install the client, and log in with your token:

  ${installLine(publicUrl)}
  lake-cache login ${shellWord(publicUrl)}

Then, in a Lean project:

  lake-cache init ${shellWord(publicUrl)} --hooks
  lake-cache build    # in place of lake build: download what exists, build the rest, and upload it

`;
}
