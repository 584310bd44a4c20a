// The released commit and today's tree, each as its commands. `node test/compat/versions.js` only builds the former.
import { execFileSync, execSync, spawnSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { createMachine, startProgram, startServer } from "../support/commands.js";
import { scratchDir } from "../support/scratch.js";

const RELEASED_COMMIT = "0b7813ae135074d8a33d5aa4944524363722c25d";
const REPOSITORY = fileURLToPath(new URL("../..", import.meta.url));

export const released = versionAt("released", buildReleased());
export const today = versionAt("current", REPOSITORY);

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

/** It gets its own locked dependencies. The folder appears by rename, so it is whole even if two processes build it. */
function buildReleased() {
  const cache = process.env.XDG_CACHE_HOME || join(homedir(), ".cache");
  const root = join(cache, "lake-cache-ci", `released-${RELEASED_COMMIT.slice(0, 7)}`);
  if (existsSync(root)) return root;
  if (spawnSync("git", ["cat-file", "-e", RELEASED_COMMIT], { cwd: REPOSITORY }).status !== 0) {
    throw new Error(
      `The compatibility tests build commit ${RELEASED_COMMIT}, which is not in this checkout's history. ` +
        "Run `git fetch --unshallow`, or give actions/checkout `fetch-depth: 0`.",
    );
  }
  mkdirSync(dirname(root), { recursive: true });
  const cwd = mkdtempSync(`${root}-`);
  try {
    execFileSync("git", ["archive", "--output", join(cwd, "source.tar"), RELEASED_COMMIT], { cwd: REPOSITORY });
    execFileSync("tar", ["-xf", "source.tar"], { cwd });
    // npm 12 reads only the second name.
    renameSync(join(cwd, "npm-shrinkwrap.json"), join(cwd, "package-lock.json"));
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
