// Runs the built commands as a user would, in an environment that holds nothing of this machine's settings.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { freePort } from "./free-port.js";
import { scratchDir } from "./scratch.js";
import { standInCommand, standInPrograms } from "./stand-in-lake/programs.js";

const built = (path) => [process.execPath, fileURLToPath(new URL(`../../dist/${path}`, import.meta.url))];
const INHERITED = /^(HOME|USERPROFILE|SYSTEMROOT|COMSPEC|PATHEXT|TMPDIR|TEMP|TMP|ELAN_HOME|NODE_V8_COVERAGE)$/i;
const START_TIMEOUT_MS = 60_000;

/**
 * Starts the server on a free port. Returns `{ url, token, dataDir, child, output(), metric(name, labels), stop(signal) }`,
 * where `token` is the admin's. Call `stop` when done.
 */
export async function startServer({ args = [], env, dataDir = scratchDir(), port, command } = {}) {
  const token = randomBytes(24).toString("hex");
  const url = `http://127.0.0.1:${port ?? (await freePort())}`;
  const serve = [...(command ?? built("server/cli/main.js")), "serve", "--port", new URL(url).port];
  const server = startProgram([...serve, "--data-dir", dataDir, ...args], {
    env: { ...cleanEnvironment("none"), LAKE_CACHE_SERVER_ADMIN_TOKEN: token, ...env },
  });
  const kill = () => server.child.kill("SIGKILL");
  process.once("exit", kill);
  const stop = (signal = "SIGTERM") => {
    process.off("exit", kill);
    server.child.kill(signal);
    return server.done;
  };

  const deadline = Date.now() + START_TIMEOUT_MS;
  while (!(await isReady(url))) {
    if (server.child.exitCode !== null || Date.now() > deadline) {
      await stop("SIGKILL");
      throw new Error(`The server did not start:\n${server.output()}`);
    }
    await sleep(25);
  }
  return {
    url,
    token,
    dataDir,
    child: server.child,
    output: server.output,
    metric: (name, labels) => readMetric(url, name, labels, env?.LAKE_CACHE_SERVER_ADMIN_TOKEN ?? token),
    stop,
  };
}

/**
 * One user's machine, with a local store and settings of its own, pointed at `server` (`{ url, token }`) if given.
 * `lake` says which Lake is on its PATH: "stand-in", "real" or "none". An `env` value of undefined unsets a variable.
 * Each method takes `(cwd, args, env)`.
 */
export function createMachine({ server, lake = "stand-in", env, command = built("client/cli/main.cjs") } = {}) {
  const environment = {
    ...cleanEnvironment(lake),
    LAKE_CACHE_HOME: scratchDir(),
    LAKE_CACHE_CONFIG_HOME: scratchDir(),
    LAKE_CACHE_URL: server?.url,
    LAKE_CACHE_TOKEN: server?.token,
    ...env,
  };
  const starter = (program) => (cwd, args, more) =>
    startProgram([...program, ...args], { cwd, env: { ...environment, ...more } });
  const start = starter(command);
  const run = (...how) => start(...how).done;
  return {
    env: environment,
    /** Starts `lake-cache`: `{ child, done, output() }`. */
    start,
    /** Runs `lake-cache` to its end: `{ status, signal, stdout, stderr }`. */
    run,
    /** Runs `lake-cache … --json`, which must succeed, and returns the object. */
    async json(cwd, args, more) {
      const { status, stdout, stderr } = await run(cwd, [...args, "--json"], more);
      assert.equal(status, 0, `lake-cache ${args.join(" ")} failed:\n${stderr}`);
      return JSON.parse(stdout);
    },
    /** Runs `lake` to its end. */
    lake: (...how) => starter(lake === "real" ? ["lake"] : standInCommand("lake"))(...how).done,
  };
}

/** Returns `{ child, done, output() }`. `done` gives `{ status, signal, stdout, stderr }`. */
export function startProgram([program, ...args], options) {
  const child = spawn(program, args, { stdio: ["ignore", "pipe", "pipe"], ...options });
  const text = { stdout: "", stderr: "" };
  for (const stream of ["stdout", "stderr"]) {
    child[stream].setEncoding("utf8").on("data", (chunk) => {
      text[stream] += chunk;
    });
  }
  const done = once(child, "close").then(([status, signal]) => ({ status, signal, ...text }));
  return { child, done, output: () => text.stdout + text.stderr };
}

function cleanEnvironment(lake) {
  const folders = (process.env.PATH ?? "").split(delimiter);
  const withoutLake = folders.filter((dir) => !["lake", "lake.exe"].some((name) => existsSync(join(dir, name))));
  const path = lake === "real" ? folders : lake === "none" ? withoutLake : [standInPrograms(), ...withoutLake];
  return {
    ...Object.fromEntries(Object.entries(process.env).filter(([name]) => INHERITED.test(name))),
    PATH: path.join(delimiter),
    // The client also looks for Lake where elan installs it.
    ...(lake !== "real" && { ELAN_HOME: scratchDir() }),
    AWS_EC2_METADATA_DISABLED: "true",
  };
}

const isReady = (url) =>
  fetch(`${url}/readyz`).then(
    (reply) => reply.arrayBuffer().then(() => reply.ok),
    () => false,
  );

/** The sum of the metric's series that have these labels. */
export async function readMetric(url, name, labels = {}, token = undefined) {
  const text = await (await fetch(`${url}/metrics`, { headers: token && { authorization: `Bearer ${token}` } })).text();
  const wanted = Object.entries(labels).map(([label, value]) => `${label}="${value}"`);
  return text
    .split("\n")
    .filter((line) => line.split(/[{ ]/)[0] === name && wanted.every((label) => line.includes(label)))
    .reduce((sum, line) => sum + Number(line.split(" ").at(-1)), 0);
}
