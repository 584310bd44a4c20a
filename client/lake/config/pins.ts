import { existsSync, readFileSync, realpathSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { attempt } from "../../support/attempt.js";
import { portableRelative } from "../../support/files.js";
import { askGit } from "../git.js";
import { failureOf, findOnPath, runCaptured, runSync } from "../program.js";
import type { Package, Reason } from "../workspace.js";

/** Why a git package's files may not be those that its pin names. The message reads well after a module's name. */
export async function checkoutProblem(pkg: Package): Promise<Reason | undefined> {
  if (pkg.git === undefined) return undefined;
  const { dir, rev } = pkg.git;
  const problem = (code: string, fault: string) => ({ code, message: `is in package ${pkg.name}, which ${fault}` });
  const unverified = (cause: string) => problem("unverified-checkout", `cannot be shown to be at its pin: ${cause}`);
  if (!existsSync(join(dir, ".git"))) return unverified(`${dir} is not a git repository`);
  const git = findOnPath("git", process.env);
  if (git === undefined) return unverified("git is not installed");

  const status = ["status", "--porcelain=v2", "--branch", "-z", "--no-renames", "--untracked-files=all"];
  // Outputs are no change, whether or not the package ignores them.
  const outputs = [pkg.libDir, pkg.irDir].map((folder) => portableRelative(dir, folder));
  const paths = [
    ".",
    ":(exclude,glob)**/.lake/**",
    ...outputs.filter(Boolean).map((path) => `:(exclude,literal)${path}`),
  ];
  const result = await runCaptured(git, ["--no-optional-locks", ...status, "--", ...paths], dir, environmentFor(dir));
  if (result.status !== 0) return unverified(failureOf(result));

  const records = result.stdout.split("\0");
  const head = records.find((record) => record.startsWith("# branch.oid "))?.split(" ")[2] ?? "no commit";
  if (head !== rev) return problem("off-pin", `is at ${head.slice(0, 12)}, not at its pin ${rev.slice(0, 12)}`);
  const changed = records.map(changedPath).find((path) => path !== undefined);
  return changed === undefined ? undefined : problem("dirty-checkout", `has local changes (${changed})`);
}

/** Of those that have one. */
export async function checkoutProblems(packages: Package[]): Promise<Map<Package, Reason>> {
  const found = await Promise.all(packages.map(checkoutProblem));
  return new Map(packages.flatMap((pkg, index) => (found[index] === undefined ? [] : [[pkg, found[index]]])));
}

/** A broken `.git` would send git to the enclosing repository. */
function environmentFor(dir: string): NodeJS.ProcessEnv {
  return { ...process.env, GIT_CEILING_DIRECTORIES: dirname(realpathSync(dir)) };
}

/** What git says against a checkout that belongs to another user, unless `safe.directory` allows it. */
export function gitRefusal(dir: string): string | undefined {
  const user = process.geteuid?.();
  const owners = [dir, join(dir, ".git")].map((path) => (existsSync(path) ? statSync(path).uid : undefined));
  if (user === undefined || owners.includes(undefined) || owners.every((owner) => owner === user)) return undefined;
  const git = findOnPath("git", process.env);
  if (git === undefined) return undefined;
  const { status, stderr } = runSync(git, ["rev-parse", "HEAD"], { cwd: dir, env: environmentFor(dir) });
  return status === 0 ? undefined : failureOf({ status: status ?? 1, stdout: "", stderr: stderr?.toString() ?? "" });
}

/** Of untracked files only a source counts, since it can be imported. */
function changedPath(record: string): string | undefined {
  if (record.startsWith("? ")) return record.endsWith(".lean") ? record.slice(2) : undefined;
  return /^(?:1(?: \S+){7}|u(?: \S+){9}) (.*)/s.exec(record)?.[1];
}

/** What Lake has yet to do to a git package, before which nothing in its build folder can be counted on or put there. */
export function pendingFetch({ name, git }: Package): Reason | undefined {
  if (git === undefined) return undefined;
  if (gitRefusal(git.dir) !== undefined) {
    return {
      code: "foreign-owner",
      message: `git refuses another user's checkout of ${name}, so Lake will clone it afresh`,
    };
  }
  if (readHead(git.dir) === git.rev) return undefined;
  return { code: "off-pin", message: `Lake has yet to check out the pinned revision of ${name}` };
}

const COMMIT_ID = /^[0-9a-f]{40}(?:[0-9a-f]{24})?$/;

/** A checkout's commit. Undefined if it has none, as after a failed fetch, or if nothing can tell. */
export function readHead(checkout: string): string | undefined {
  const read = (name: string) => attempt(() => readFileSync(join(checkout, ".git", name), "utf8").trim()) ?? "";
  const head = read("HEAD");
  const commit = head.startsWith("ref: ") ? read(head.slice("ref: ".length)) : head;
  if (COMMIT_ID.test(commit)) return commit;

  // Only git can follow reftables, packed refs and a `.git` that is a file.
  if (!existsSync(join(checkout, ".git"))) return undefined;
  return askGit(checkout, ["rev-parse", "--verify", "--quiet", "HEAD"], environmentFor(checkout));
}
