// The client gets the job's token and signing key, so the server's word is never enough for it: it comes from the
// Action's own checkout, or has the checksum that the workflow gives.
import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, mkdtempSync, readFileSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { clientEnvironment, reportFailure, splitEnvironment } from "./client.js";
import { input } from "./runner.js";

const DOWNLOAD_TIMEOUT_MS = 20_000;

const inCheckout = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));

/** Returns the path of the one-file client, or undefined when the job may go on without. */
export async function findClient() {
  const checksum = (input("client-sha256") || process.env.LAKE_CACHE_CLIENT_SHA256)?.trim().toLowerCase();
  return (checksum && (await download(checksum))) || fromCheckout();
}

async function download(checksum) {
  if (!/^[0-9a-f]{64}$/.test(checksum)) {
    throw new Error("`client-sha256` is not a SHA-256. Give the 64 digits that SHA256SUMS has for the .cjs file.");
  }
  const server = clientEnvironment().LAKE_CACHE_URL ?? "";
  if (!/^https?:\/\//i.test(server) || !URL.canParse(server)) {
    throw new Error("`client-sha256` needs `url`, as an http:// or https:// address.");
  }
  let bytes;
  try {
    bytes = await fetchChecked(`${server.replace(/\/+$/, "")}/clients/${checksum}`, checksum);
  } catch (error) {
    const cause = error.cause?.message || error.message;
    reportFailure(`Could not get the client that \`client-sha256\` names from ${new URL(server).host}: ${cause}.`);
    return undefined;
  }
  if (!bytes.subarray(0, 2).equals(Buffer.from("#!"))) {
    throw new Error(
      "`client-sha256` names an executable. Give the checksum of the .cjs file, which suits every runner.",
    );
  }
  const path = join(mkdtempSync(join(process.env.RUNNER_TEMP || tmpdir(), "lake-cache-")), "lake-cache.cjs");
  writeFileSync(path, bytes);
  return path;
}

async function fetchChecked(url, checksum) {
  const reply = await fetch(url, { signal: AbortSignal.timeout(DOWNLOAD_TIMEOUT_MS) });
  if (!reply.ok) throw new Error(reply.status === 404 ? "the server does not have it" : `status ${reply.status}`);
  const bytes = Buffer.from(await reply.arrayBuffer());
  const found = createHash("sha256").update(bytes).digest("hex");
  if (found !== checksum) throw new Error(`it sent a file whose SHA-256 is ${found}`);
  return bytes;
}

/** A release's commit holds the client. Any other has to build it. */
function fromCheckout() {
  const { version } = JSON.parse(readFileSync(inCheckout("package.json"), "utf8"));
  const path = inCheckout(`dist/clients/lake-cache-${version}.cjs`);
  if (existsSync(path)) return path;
  console.log("::group::Install lake-cache");
  const env = splitEnvironment(process.env).open;
  const { status } = spawnSync(process.execPath, [inCheckout("scripts/set-up.js")], { stdio: "inherit", env });
  console.log("::endgroup::");
  if (status === 0) return path;
  reportFailure("Could not build lake-cache, which needs npm. Use the Action at a release, or give `client-sha256`.");
  return undefined;
}
