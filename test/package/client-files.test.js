import assert from "node:assert/strict";
import { chmodSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { test } from "node:test";
import { clientFiles } from "#server/install/client-files.js";
import { scratchDir, writeFiles } from "../support/scratch.js";

const NOBODY = 65534;
const [READABLE, LOCKED] = ["lake-cache-9.0.0-darwin-arm64.gz", "lake-cache-9.0.0-linux-arm64.gz"];

test("a client that may not be read costs only itself, and only until it may", { skip: !process.geteuid }, async () => {
  const dir = writeFiles(scratchDir(), { [READABLE]: "one", [LOCKED]: "other" });
  for (const path of [dirname(dir), dir, join(dir, READABLE)]) chmodSync(path, 0o755);
  const warnings = [];
  const list = clientFiles(dir, { warn: (warning) => warnings.push(warning) });
  async function listedWith(mode) {
    chmodSync(join(dir, LOCKED), mode);
    // Root may read anything.
    const user = process.geteuid();
    process.seteuid(user || NOBODY);
    const clients = await list().finally(() => process.seteuid(user));
    return clients.filter(({ path }) => path.startsWith(dir)).map(({ path }) => basename(path));
  }
  assert.deepEqual([await listedWith(0), await listedWith(0)], [[READABLE], [READABLE]]);
  assert.deepEqual(await listedWith(0o644), [READABLE, LOCKED]);
  assert.deepEqual(
    warnings.filter(({ path }) => path.startsWith(dir)),
    [{ path: join(dir, LOCKED), cause: "EACCES" }],
  );
});
