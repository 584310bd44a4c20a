// What a module's source was in the commits just before this one. An importer that was built against one of those
// versions is the one that the parent commit's build folder holds.

import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { sketchOf } from "../../../../protocol/sketch.js";
import { readFromGit } from "../../../lake/git.js";
import { textDigest } from "../../../lake/sources/source-reader.js";
import { attempt } from "../../../support/attempt.js";
import { groupBy } from "../../../support/group-by.js";
import type { ModuleTarget } from "../target.js";

const COMMITS = 20;
const VERSIONS_PER_SOURCE = 3;

/** Source digests, the latest first. There are none without git or history, as in a shallow clone. */
export function findFormerSources(targets: ModuleTarget[], env: NodeJS.ProcessEnv): Map<ModuleTarget, string[]> {
  const former = new Map<ModuleTarget, string[]>();
  // A partial clone must not go to the network for what it lacks.
  const offline = { ...env, GIT_ALLOW_PROTOCOL: "", GIT_OPTIONAL_LOCKS: "0" };

  // A pin moves over too many commits for the last few to tell anything.
  const editable = targets.filter((target) => target.package.kind !== "git");
  for (const [{ dir }, own] of groupBy(editable, (target) => target.package)) {
    const git = (args: string[], input?: string) => readFromGit(dir, args, offline, input) ?? Buffer.alloc(0);
    const raw = ["--raw", "-z", "--no-abbrev", "--no-renames", "--relative", "--diff-filter=M"];
    const commits = git(["rev-list", "--first-parent", `--max-count=${COMMITS}`, "HEAD"]).toString();
    const changes =
      git(["diff-index", ...raw, "HEAD"]).toString() +
      git(["diff-tree", "--stdin", "-r", "--diff-merges=first-parent", "--no-commit-id", ...raw], commits).toString();

    const byPath = new Map(own.map((target) => [target.sourcePath, target]));
    const blobs = [...changes.matchAll(/:\d+ \d+ (\w+) \w+ M\0([^\0]*)\0/g)].flatMap(([, id = "", path = ""]) => {
      const target = byPath.get(resolve(dir, path));
      return target ? { target, id } : [];
    });
    const wanted = [...groupBy(blobs, ({ target }) => target).values()].flatMap((it) =>
      it.slice(0, VERSIONS_PER_SOURCE),
    );
    if (wanted.length === 0) continue;
    const digests = digestsIn(git(["cat-file", "--batch"], wanted.map(({ id }) => `${id}\n`).join("")));
    for (const { target, id } of wanted) {
      const digest = digests.get(id);
      if (digest && digest !== target.sourceDigest) former.set(target, [...(former.get(target) ?? []), digest]);
    }
  }
  return former;
}

/** Each blob is a line `ID blob SIZE`, its bytes and a line break. */
function digestsIn(batch: Buffer): Map<string, string> {
  const digests = new Map<string, string>();
  for (let at = 0, end = batch.indexOf("\n"); end >= 0; end = batch.indexOf("\n", at)) {
    const [id = "", kind, size] = batch.toString("latin1", at, end).split(" ");
    at = end + 1;
    if (kind !== "blob") continue;
    digests.set(id, textDigest(batch.subarray(at, at + Number(size))));
    at += Number(size) + 1;
  }
  return digests;
}

/** What stands in for history in a shallow clone. A git dependency's sources are not edited. */
export function readSketch({ package: owner, sourcePath }: ModuleTarget): string | undefined {
  return owner.kind === "git" ? undefined : attempt(() => sketchOf(readFileSync(sourcePath)));
}
