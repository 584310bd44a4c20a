// Makes this platform's client executable: a copy of the running Node with the one-file client inside it.
// See https://nodejs.org/api/single-executable-applications.html.
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { chmodSync, copyFileSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { gzipSync } from "node:zlib";
import { inject } from "postject";
import { EXECUTABLE, ONE_FILE_CLIENT, writeClient } from "./clients-dir.js";

const FUSE = "NODE_SEA_FUSE_fce680ab2cc467b6e072b8b5df1996b2";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));

if (!readFileSync(process.execPath).includes(FUSE)) {
  console.error(`error: ${process.execPath} is not the whole of Node, which lies in a shared library here.
Run this with a build from nodejs.org. The server offers ${ONE_FILE_CLIENT} in any case, which needs only Node.`);
  process.exit(1);
}

const suffix = process.platform === "win32" ? ".exe" : "";
const scratch = mkdtempSync(join(tmpdir(), "lake-cache-standalone-"));
try {
  const executable = join(scratch, `lake-cache${suffix}`);
  await makeExecutable(executable);
  execFileSync(executable, ["--version"]);
  const packed = gzipSync(readFileSync(executable));
  writeClient(EXECUTABLE, packed);
  console.log(`${createHash("sha256").update(packed).digest("hex")}  ${EXECUTABLE}`);
} finally {
  rmSync(scratch, { recursive: true, force: true });
}

async function makeExecutable(path) {
  const [config, blob] = [join(scratch, "config.json"), join(scratch, "blob")];
  writeFileSync(config, JSON.stringify({ main: ONE_FILE_CLIENT, output: blob, disableExperimentalSEAWarning: true }));
  execFileSync(process.execPath, ["--experimental-sea-config", config], { stdio: "pipe" });
  copyFileSync(process.execPath, path);
  chmodSync(path, 0o755);
  // macOS runs nothing whose signature does not fit.
  const codesign = (...args) => process.platform === "darwin" && execFileSync("codesign", [...args, path]);
  codesign("--remove-signature");
  // It warns of Node's `.note` sections, which do no harm.
  const { warn } = console;
  console.warn = (text) => /section name '\.note/.test(text) || warn(text);
  await inject(path, "NODE_SEA_BLOB", readFileSync(blob), { sentinelFuse: FUSE, machoSegmentName: "NODE_SEA" });
  codesign("--sign", "-");
}
