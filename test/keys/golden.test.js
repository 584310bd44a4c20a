// If one of these fails, every stored entry has just become unreachable. Change them only on purpose.
import assert from "node:assert/strict";
import { test } from "node:test";
import { gitEntry, keysOf, LAKEFILE, manifest, rev } from "../workspace/projects.js";

test("the keys of a lakefile.toml project keep their values", async () => {
  const keys = await keysOf({
    "lakefile.toml": `version = "1.0.0"\n${LAKEFILE}leanOptions = { pp.unicode.fun = true, maxRecDepth = 512 }`,
    "lake-manifest.json": manifest(gitEntry("mathlib", 1), gitEntry("«doc-gen4»", 2, { subDir: "lean" })),
    "Demo.lean": "import Demo.«a b»\nimport Demo.Base\n",
    "Demo/a b.lean": "import Demo.Base\n-- ∀\n",
    "Demo/Base.lean": "import Mathlib.Logic.Basic\n",
  });
  assert.deepEqual(keys, {
    "Demo.Base": "a6212dc45e099821d945f34af07505074c260e0f87cd9b2ad268c9342c70dcf5",
    "Demo.«a b»": "9c9fc282a0878f028a76680013a50839d1edad2dd709c4e10b985460619f689b",
    Demo: "7a99b092fc7c52161b1a2777f28af0c9263bfcff676c58db893b352a2afc919f",
  });
});

test("keys with lakefile.lean, -K options, a floating toolchain and extra inputs keep their values", async () => {
  const files = {
    "lean-toolchain": "stable",
    "lakefile.lean": `package demo where moreLeanArgs := args (get_config? fast)
input_file table where path := "data/table.csv"
lean_lib Demo where needs := #[table]`,
    ".lake/lakefile.olean.trace": '{"options": {"fast": "on"}}',
    "lake-cache.toml": 'extra-inputs = ["data"]\nextra-env = ["MODE", "UNSET"]',
    "data/table.csv": "1,2\n",
    "Demo.lean": 'def t := include_str "data" / "table.csv"\n',
  };
  const keys = await keysOf(files, { env: { LEAN_GITHASH: rev(7), MODE: "m" } });
  assert.deepEqual(keys, { Demo: "a4695de659378832aac5395149d59ec7b49e902b12d5c74b18a95bb857d8367b" });
});
