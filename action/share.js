// The Action's `share` input.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { clientCall, hasCredential, runClient } from "./client.js";
import { addSummary, setOutput } from "./runner.js";

/** One job is left where the cache is out of order, or the jobs could not upload, as a fork's. */
export function planJobs(client) {
  const jobs = (client && hasCredential() && runClient(client, "status").result?.work.jobs) || 1;
  setOutput("jobs", JSON.stringify(Array.from({ length: jobs }, (_, index) => index + 1)));
}

/** Fails the step if Lake fails. */
export async function buildShared(client) {
  const { cwd, env } = clientCall(client, "build");
  const child = spawn(process.execPath, [client, "build", "--share"], {
    cwd,
    env,
    stdio: ["ignore", "pipe", "inherit"],
  });
  let start = "";
  child.stdout.setEncoding("utf8").on("data", (text) => {
    process.stdout.write(text);
    // The summary comes before Lake's own output, which may be long.
    if (start.length < 100_000) start += text;
  });
  const [status] = await once(child, "close");
  const [line] = /^Shared build: [\w ,.]+$/m.exec(start) ?? [];
  if (line) addSummary(line);
  if (status !== 0) throw new Error("The build failed. The step's log has Lake's message.");
}
