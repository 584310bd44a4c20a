import { readProjectFile } from "../lake/config/project-file.js";
import { listTasks, measureWork, threadsOf } from "../share/work.js";
import { listSome } from "../support/list-some.js";
import { bytesToDownload } from "../sync/transfer.js";
import { findUnfetched, packagesFor, settingsForReading } from "./get.js";
import { type GetOptions, runGet } from "./get-pass.js";
import { type GetOutcome, type GetResult, summarise } from "./get-result.js";

/** What `get` would do, changing nothing. `bytes` is the size of the archives that it would download. */
export async function status(options: GetOptions): Promise<GetResult> {
  const outcomes: GetOutcome[] = [];
  for (const dir of packagesFor(options))
    outcomes.push(await runGet(settingsForReading({ ...options, dir }), options, { dryRun: true }));
  const steps = outcomes.flatMap(({ planners }) => planners.flatMap((planner) => planner.steps()));
  const [uncertain] = outcomes.flatMap((outcome) => whyUnforeseeable(outcome, options) ?? []);
  const { store, settings } = (outcomes[0] as GetOutcome).modules;
  const work = measureWork((await Promise.all(outcomes.map(listTasks))).flat(), threadsOf(settings.env));
  return { ...summarise(outcomes), bytes: bytesToDownload(steps, store), work, ...(uncertain && { uncertain }) };
}

/** What `get` would first have another program do. */
function whyUnforeseeable({ modules, mathlib }: GetOutcome, { offline }: GetOptions) {
  if (offline || modules.project.lake === undefined) return undefined;
  const unfetched = findUnfetched(modules);
  if (unfetched.length > 0) return `Lake has yet to fetch ${listSome(unfetched)}`;
  if (readProjectFile(modules.workspace.root).buildFirst) return "Lake may first generate sources";
  return mathlib && mathlib.notRun === undefined ? "only Mathlib's client can tell what its cache has" : undefined;
}
