import { clientEnvironment, runClient } from "./client.js";
import { addSummary, annotate, runStep } from "./runner.js";
import { summarizePut } from "./summary.js";

await runStep(() => {
  if (process.env.STATE_upload !== "true") return;
  const { LAKE_CACHE_TOKEN, ACTIONS_ID_TOKEN_REQUEST_URL } = clientEnvironment();
  if (!LAKE_CACHE_TOKEN && !ACTIONS_ID_TOKEN_REQUEST_URL) {
    annotate("notice", "Nothing was uploaded: this job has no token and no `id-token: write`, like any from a fork.");
    return;
  }
  const { result, failure, mayOnlyRead } = runClient(process.env.STATE_client, "put");
  if (mayOnlyRead) annotate("notice", "Nothing was uploaded: the server's rules let this job only read.");
  else addSummary(failure ?? summarizePut(result));
});
