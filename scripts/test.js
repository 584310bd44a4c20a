// Runs every test file, or those whose path contains an argument: `npm test -- server/ codec`.
// Node 20 takes folders and Node 22 takes globs, so the files are listed here.
import { spawnSync } from "node:child_process";
import { readdirSync } from "node:fs";
import { availableParallelism } from "node:os";
import { fileURLToPath } from "node:url";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));

/** For every edit: what needs no daemon and no Lean, in about a minute. */
const QUICK = `archive/ builds/ codec/ files/ keys/ protocol/ stand-in/ workspace/ access/rate-limiter api/ server/entries server/purge
  server/revocations client/folder-lock client/install-outputs client/plan-files client/pool client/schedule client/select-builds
  client/trust-rules client/records client/local-store client/tampering e2e/round-trip e2e/commands`;

const isQuick = process.argv[2] === "--quick";
const filters = isQuick ? QUICK.split(/\s+/).map((part) => `test/${part}`) : process.argv.slice(2);
const files = readdirSync("test", { recursive: true })
  .map((path) => `test/${path.replaceAll("\\", "/")}`)
  .filter((path) => path.endsWith(".test.js") && (filters.length === 0 || filters.some((part) => path.includes(part))))
  .sort();
if (files.length === 0) {
  console.error(`No test file's path contains ${filters.join(" or ")}.`);
  process.exit(2);
}

const flags = ["--test", "--test-reporter=spec", `--test-concurrency=${availableParallelism()}`];
const env = { ...process.env, AWS_EC2_METADATA_DISABLED: "true", ...(isQuick && { LAKE_CACHE_TEST_LEAN: "none" }) };
process.exit(spawnSync(process.execPath, [...flags, ...files], { stdio: "inherit", env }).status ?? 1);
