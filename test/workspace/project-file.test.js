import assert from "node:assert/strict";
import { test } from "node:test";
import { readProjectFile } from "#client/lake/config/project-file.js";
import { scratchDir, writeFiles } from "../support/scratch.js";

const read = (text) => readProjectFile(writeFiles(scratchDir(), { "lake-cache.toml": text }));

test("the server's fields are read with CRLF and a byte-order mark", () => {
  const text = 'url = "https://cache.invalid"\r\nname = "n"\r\nscope = "s"\r\ntrusted-keys = ["k"]\r\n';
  for (const saved of [text, `\uFEFF${text}`]) {
    const { url, name, scope, trustedKeys } = read(saved);
    assert.deepEqual([url, name, scope, trustedKeys], ["https://cache.invalid", "n", "s", ["k"]]);
  }
  assert.equal(readProjectFile(scratchDir()).url, undefined);
});

test("a file in another encoding is refused, and not misread", () => {
  const text = 'extra-inputs = ["données"]\n';
  for (const saved of [Buffer.from(text, "latin1"), Buffer.from(`\uFEFF${text}`, "utf16le")]) {
    assert.throws(() => read(saved), { code: "not-utf8", message: /lake-cache\.toml/, hint: "Save it as UTF-8." });
  }
});

for (const [text, message, hint] of [
  ['trusted_keys = ["k"]', /`trusted_keys` .* is not a field/, /Did you mean `trusted-keys`/],
  ['URL = "u"', /`URL`/, /Did you mean `url`/],
  ['inputs = ["a"]', /`inputs`/, /Did you mean `extra-inputs`/],
  ["url = 1", /is not a string/, /url = "…"/],
  ["trusted-keys = [1]", /not a list of strings/, /Write/],
  ['exclude = ["Demo/*.lean"]', /"Demo\/\*\.lean"/, /A\.\*/],
  ['extra-inputs = ["/etc/data"]', /"\/etc\/data"/, /relative/],
  ['[[modules]]\nextra-env = ["A"]', /`match` .* is missing/, /match/],
  ['[[modules]]\nmatch = "A"\ntrusted-keys = ["k"]', /`trusted-keys` in \[\[modules\]\]/, /Move it above/],
  ['[modules]\nmatch = "A"', /not a list of tables/, /\[\[modules\]\]/],
  ['[layout]\nsrcDir = "src"', /names no package/, /\[layout\.NAME\]/],
  ['[layout.p]\nsrc-dir = "src"', /`src-dir` in \[layout\.p\]/, /Did you mean `srcDir`/],
]) {
  test(`lake-cache.toml refuses ${JSON.stringify(text)}`, () => {
    assert.throws(() => read(text), { blame: "usage", message, hint });
  });
}

test("a token is refused and never repeated", () => {
  for (const text of ['token = "hush"', 'signing-key = "hush"', "token = hush"]) {
    assert.throws(
      () => read(text),
      (error) => error.blame === "usage" && !`${error.message} ${error.hint}`.includes("hush"),
    );
  }
  assert.throws(() => read('token = "hush"'), { hint: /lake-cache login/ });
});
