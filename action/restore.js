import { hasCredential, runClient } from "./client.js";
import { findClient } from "./find-client.js";
import { addSummary, annotate, booleanInput, runStep, saveState, setOutput } from "./runner.js";
import { summarizeGet } from "./summary.js";
import { startWatcher } from "./watcher.js";

await runStep(async () => {
  const [strict, upload, watch] = ["strict", "upload", "watch"].map(booleanInput);
  const client = await findClient();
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
  if (upload && watch && hasCredential() && result && !result.failure) startWatcher(client);
});
