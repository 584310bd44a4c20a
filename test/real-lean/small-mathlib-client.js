// The `cache` program of a small Mathlib. Like the real one, it reads with curl from where its variables say, takes each
// named module with its imports, and leaves traces without inputs or a log. SMALL_MATHLIB_HOST stands for its own host.
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { appendFileSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { writeFiles } from "../support/scratch.js";

export const archiveName = (module) => `${createHash("sha256").update(module).digest("hex").slice(0, 16)}.ltar`;

/** Enough of leantar's framing for the mirror to accept it: a header, and one member, which holds JSON. */
const FRAME = Buffer.from("LTAR12345678A.trace\0files\0\0");
const LENGTH_BYTES = 8;

export function packModule(dir, module, imports) {
  const files = {};
  for (const suffix of ["olean", "olean.hash", "ilean", "ilean.hash", "c", "c.hash", "trace"]) {
    const path = `.lake/build/${suffix.startsWith("c") ? "ir" : "lib/lean"}/${module.replaceAll(".", "/")}.${suffix}`;
    let bytes = readFileSync(join(dir, path));
    if (suffix === "trace") bytes = Buffer.from(JSON.stringify(withoutInputs(JSON.parse(bytes))));
    files[path] = bytes.toString("base64");
  }
  const member = Buffer.from(JSON.stringify({ imports, files }));
  const length = Buffer.alloc(LENGTH_BYTES);
  length.writeUInt32LE(member.length);
  return Buffer.concat([FRAME, length, member]);
}

const withoutInputs = ({ schemaVersion, depHash, outputs }) => ({ schemaVersion, depHash, outputs });

const { MATHLIB_CACHE_GET_URL, MATHLIB_CACHE_BASE_URL, SMALL_MATHLIB_HOST } = process.env;
const base = MATHLIB_CACHE_BASE_URL ?? SMALL_MATHLIB_HOST;
const container = MATHLIB_CACHE_GET_URL ?? (base && `${base}/mathlib4-master`);

function get(module) {
  const url = `${container}/f/${archiveName(module)}`;
  const reply = execFileSync("curl", ["--silent", "--noproxy", "*", "--write-out", "%{http_code}", "--url", url]);
  const status = reply.subarray(-3).toString();
  if (status === "404") return;
  if (status !== "200") {
    console.error(`Downloading ${url} failed with status ${status}`);
    process.exit(1);
  }
  const { imports, files } = JSON.parse(reply.subarray(FRAME.length + LENGTH_BYTES, -3));
  const decoded = Object.entries(files).map(([path, text]) => [path, Buffer.from(text, "base64")]);
  writeFiles(".lake/packages/mathlib", Object.fromEntries(decoded));
  imports.forEach(get);
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  appendFileSync(".lake/calls", `${process.argv.slice(2).join(" ")}\n`);
  appendFileSync(".lake/variables", `${Object.keys(process.env).filter((name) => /^MATHLIB_.*_URL$/.test(name))}\n`);
  if (!container) throw new Error("There is no host to read from.");
  process.argv.slice(3).forEach(get);
}
