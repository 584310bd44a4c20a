import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { devNull } from "node:os";
import { describe, test } from "node:test";
import { fileURLToPath } from "node:url";
import { openDiskBlobs } from "#server/stores/embedded/disk-blobs.js";
import { openLmdbIndex } from "#server/stores/embedded/lmdb-index.js";
import { needs } from "../support/needs.js";
import { scratchDir } from "../support/scratch.js";
import { blobContract } from "./blob-contract.js";
import { indexContract } from "./index-contract.js";

describe("blobs on disk", () => {
  blobContract(async () => {
    const dir = scratchDir();
    return [await openDiskBlobs(dir, 0), await openDiskBlobs(dir, 0)];
  });
});

describe("the index in LMDB", () => {
  indexContract(async () => {
    const dir = scratchDir();
    return [await openLmdbIndex(dir), await openLmdbIndex(dir)];
  });
});

test("the index takes one worker thread, however many writes wait for a slow disk", needs({ strace: "strace" }), () => {
  const slowly = ["-f", "-o", devNull, "-e", "trace=fdatasync", "-e", "inject=fdatasync:delay_enter=4s"];
  const script = fileURLToPath(new URL("slow-index-commits.js", import.meta.url));
  const env = { ...process.env, UV_THREADPOOL_SIZE: "2" };
  const { stdout, stderr } = spawnSync("strace", [...slowly, process.execPath, script, scratchDir()], { env });
  assert.equal(String(stdout), "0\n", String(stderr));
});
