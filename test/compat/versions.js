// The released commits and today's tree, each as its commands. `node test/compat/versions.js` only builds the former.
import { execFileSync, execSync, spawnSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { createMachine, startProgram, startServer } from "../support/commands.js";
import { scratchDir } from "../support/scratch.js";

/** The releases whose stored data must open, oldest first. */
export const RELEASED_COMMITS = [
  "0b7813ae135074d8a33d5aa4944524363722c25d",
  "b03b164885214b06b607f7f13c5b32410c9871ee",
  "f163bb10e938638c0a3c9665996d2556a8ead9b3",
];
const REPOSITORY = fileURLToPath(new URL("../..", import.meta.url));

export const today = versionAt("today", REPOSITORY);

/** `name` is the start of a released commit's id. The first use on a machine builds the commit. */
export function release(name) {
  const commit = RELEASED_COMMITS.find((id) => id.startsWith(name));
  return versionAt(commit.slice(0, 7), build(commit));
}

if (process.argv[1] === fileURLToPath(import.meta.url)) RELEASED_COMMITS.forEach(build);

function versionAt(name, root) {
  const text = (path) => readFileSync(join(root, path), "utf8");
  const manifest = JSON.parse(text("package.json"));
  const command = (program) => [process.execPath, join(root, manifest.bin[program])];
  return {
    name,
    root,
    manifest,
    text,
    import: (path) => import(pathToFileURL(join(root, path))),
    machine: (options) => createMachine({ ...options, command: command("lake-cache") }),
    /** The server stops when test `t` ends, if not before. */
    async serve(t, options) {
      const server = await startServer({ ...options, command: command("lake-cache-server") });
      t.after(() => server.stop("SIGKILL"));
      return server;
    },
    /** Runs either command to its end, outside any project. */
    run: (program, args, env) =>
      startProgram([...command(program), ...args], {
        cwd: scratchDir(),
        env: { AWS_EC2_METADATA_DISABLED: "true", ...env },
      }).done,
  };
}

/** A commit gets its own locked dependencies. Its folder appears by rename, and so is whole even if two processes build it. */
function build(commit) {
  const cache = process.env.XDG_CACHE_HOME || join(homedir(), ".cache");
  const root = join(cache, "lake-cache-ci", `released-${commit.slice(0, 7)}`);
  if (existsSync(root)) return root;
  if (spawnSync("git", ["cat-file", "-e", commit], { cwd: REPOSITORY }).status !== 0) {
    throw new Error(
      `The compatibility tests build commit ${commit}, which is not in this checkout's history. ` +
        "Run `git fetch --unshallow`, or give actions/checkout `fetch-depth: 0`.",
    );
  }
  mkdirSync(dirname(root), { recursive: true });
  const cwd = mkdtempSync(`${root}-`);
  try {
    execFileSync("git", ["archive", "--output", join(cwd, "source.tar"), commit], { cwd: REPOSITORY });
    execFileSync("tar", ["-xf", "source.tar"], { cwd });
    // 0b7813a has a shrinkwrap file, which npm 12 does not read.
    const shrinkwrap = join(cwd, "npm-shrinkwrap.json");
    if (existsSync(shrinkwrap)) renameSync(shrinkwrap, join(cwd, "package-lock.json"));
    execSync("npm ci --include=dev --ignore-scripts --no-audit", { cwd });
    execFileSync(process.execPath, ["scripts/build.js"], { cwd });
    renameSync(cwd, root);
  } catch (error) {
    if (!existsSync(root)) throw error;
  } finally {
    rmSync(cwd, { recursive: true, force: true });
  }
  return root;
}
