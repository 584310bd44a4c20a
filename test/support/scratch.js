import { chmodSync, mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";

let parent;

/** A new empty folder, removed when the test process ends. */
export function scratchDir() {
  if (parent === undefined) {
    parent = realpathSync(mkdtempSync(join(tmpdir(), "lake-cache-test-")));
    process.on("exit", () => rmSync(parent, { recursive: true, force: true, maxRetries: 3 }));
  }
  return mkdtempSync(join(parent, "d"));
}

/** Writes `{ "A/B.lean": text }` under `dir`, and returns `dir`. */
export function writeFiles(dir, files) {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, name)), { recursive: true });
    writeFileSync(join(dir, name), content);
  }
  return dir;
}

/** Writes into a file that may be read-only, and so into every hard link to it. */
export function overwrite(path, content) {
  chmodSync(path, 0o644);
  writeFileSync(path, content);
}
