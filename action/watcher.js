// Keeps `put --watch` running from the Action's step to the job's end, so that a job which is killed or times out has
// uploaded what it finished.
import { spawn } from "node:child_process";
import { closeSync, existsSync, mkdtempSync, openSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { clientCall, splitEnvironment } from "./client.js";
import { annotate, saveState } from "./runner.js";

/** It takes five seconds at most to send the rest. */
const PATIENCE_MS = 10_000;

export function startWatcher(client) {
  const { args, cwd, env } = clientCall(client, "put", "--watch");
  const projectFile = join(cwd, "lake-cache.toml");
  if (existsSync(projectFile) && /^[^#\n]*extra-env/m.test(readFileSync(projectFile, "utf8"))) {
    annotate("notice", "Uploads wait for the job's end, because later steps may set the variables in `extra-env`.");
    return;
  }
  const folder = mkdtempSync(join(process.env.RUNNER_TEMP || tmpdir(), "lake-cache-watch-"));
  // The runner would wait for a process that kept the step's own output open.
  const files = ["result", "log"].map((name) => openSync(join(folder, name), "w"));
  // Later steps can read the environment that the watcher starts with, so its secrets come through a pipe.
  const { secret, open } = splitEnvironment(env);
  const child = spawn(process.execPath, args, {
    cwd,
    env: { ...open, LAKE_CACHE_PIPED_VARIABLES: "1" },
    stdio: ["ignore", ...files, "pipe"],
    detached: true,
    windowsHide: true,
  });
  child.on("error", (error) => annotate("warning", `Uploads wait for the job's end: ${error.message}.`)).unref();
  for (const file of files) closeSync(file);
  if (child.pid === undefined) return;
  const pipe = child.stdio[3];
  // If the watcher ends before it reads the pipe, the `put` at the job's end uploads everything.
  pipe.on("error", () => {}).end(JSON.stringify(secret), () => pipe.destroy());
  saveState("watcher", child.pid);
  saveState("watcherFolder", folder);
}

/** Returns what it reported, if anything. On Windows it ends without a word. */
export async function stopWatcher() {
  const { STATE_watcher: pid, STATE_watcherFolder: folder } = process.env;
  if (!pid || !existsSync(join(folder, "result"))) return undefined;
  const read = (name) => readFileSync(join(folder, name), "utf8");
  const hasReported = () => read("result").endsWith("\n");
  // Once it has ended, its id may be another's.
  const signal = (name) => !hasReported() && send(Number(pid), name);
  const deadline = Date.now() + PATIENCE_MS;
  signal("SIGTERM");
  while (signal(0) && Date.now() < deadline) await sleep(50);
  signal("SIGKILL");

  const result = hasReported() ? JSON.parse(read("result")) : {};
  rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  // The `put` that follows sends what this one could not, and reports whatever still goes wrong.
  return "uploaded" in result ? result : undefined;
}

function send(pid, signal) {
  try {
    return process.kill(pid, signal);
  } catch {
    return false;
  }
}
