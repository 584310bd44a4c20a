import { hasCredential, runClient } from "./client.js";
import { addSummary, annotate, runStep } from "./runner.js";
import { summarizePut } from "./summary.js";
import { stopWatcher } from "./watcher.js";

await runStep(async () => {
  if (process.env.STATE_upload !== "true") return;
  const earlier = await stopWatcher();
  if (!hasCredential()) {
    // This keeps the job's builds in the local store, which a fork's workflow may save.
    runClient(process.env.STATE_client, "get", "--offline", "--quiet");
    annotate("notice", "Nothing was uploaded: this job has no token and no `id-token: write`, like any from a fork.");
    return;
  }
  if (earlier) console.log(`Modules uploaded while the job ran: ${earlier.uploaded}. Now for the rest.`);
  // It can ask Lake about what the watcher could not prove.
  const { result, failure, mayOnlyRead } = runClient(process.env.STATE_client, "put");
  if (mayOnlyRead) annotate("notice", "Nothing was uploaded: the server's rules let this job only read.");
  else addSummary(failure ?? summarizePut(earlier ? together(earlier, result) : result));
});

/** What the watcher uploaded was already there for the last `put`. */
function together(earlier, last) {
  const moved = Math.min(earlier.uploaded, last.present);
  return { ...last, uploaded: last.uploaded + moved, present: last.present - moved, bytes: earlier.bytes + last.bytes };
}
