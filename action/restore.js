import { hasCredential, runClient } from "./client.js";
import { findClient } from "./find-client.js";
import { addSummary, annotate, booleanInput, input, runStep, saveState, setOutput } from "./runner.js";
import { buildShared, planJobs } from "./share.js";
import { summarizeGet } from "./summary.js";
import { startWatcher } from "./watcher.js";

await runStep(async () => {
  const [strict, upload, watch] = ["strict", "upload", "watch"].map(booleanInput);
  const isPlan = input("share") === "plan";
  // An expression such as `matrix.share` is empty in the jobs that do not set it.
  const shares = !isPlan && input("share") !== "" && booleanInput("share");
  const client = await findClient();
  if (isPlan) return planJobs(client);
  if (client === undefined) return;
  const { result, failure } = runClient(client, "get", ...(strict ? ["--strict"] : []));
  saveState("upload", upload);
  saveState("client", client);
  addSummary(failure ?? summarizeGet(result));
  if (result?.failure) annotate("warning", result.failure.message);
  if (result) {
    setOutput("restored", result.restored);
    setOutput("missed", result.missed.length);
    setOutput("saved-seconds", result.savedSeconds ?? "");
  }
  if (shares && upload && hasCredential() && result && !result.failure) await buildShared(client);
  if (upload && watch && hasCredential() && result && !result.failure) startWatcher(client);
});
