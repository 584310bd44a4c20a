import { realLean } from "../../test/support/real-lake.js";
import { startDocumentedServer } from "../../test/workflows/documented-rules.js";
import { playWithCache, playWithFolders, writeDay } from "../../test/workflows/team-day.js";
import { sum } from "../measure.js";
import { figureRow, ratioRow } from "../report.js";

/** What Lake compiles in a team's day, against a copy of `.lake` for each branch, which is actions/cache's way. */
export async function* teamDay() {
  if (!realLean) return yield figureRow("a team's day", "not run: `lake` is not on PATH");
  const [services, day, stops] = [await startDocumentedServer(), writeDay(), []];
  try {
    const [ours, theirs] = [
      await playWithCache({ after: (stop) => stops.push(stop) }, services, day),
      await playWithFolders(day),
    ];
    const jobs = Object.keys(ours).slice(1);
    for (const job of jobs) yield [`modules compiled: ${job}`, ours[job], theirs[job], "", ""];
    const total = (counts) => sum(jobs.map((job) => counts[job]));
    yield ratioRow(
      "modules compiled in that day, against a copy of `.lake` for each branch",
      String,
      total(ours),
      total(theirs),
    );
  } finally {
    for (const stop of [...stops, services.stop]) await stop();
  }
}
