import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { parseInvocation } from "#client/kinds/file/ask-compiler.js";
import { scratchDir, writeFiles } from "../support/scratch.js";

const root = writeFiles(join(scratchDir(), "my project"), { "link.rsp": '"a b.o"\n"-lm"\n' });
const output = join(root, "out");
const parse = (command) => parseInvocation(command, output, root, [root]);

test("a logged command is read as a compile, a link or an archive, in a folder with a space", () => {
  const source = join(root, "a.c");
  assert.deepEqual(parse(`MODE=1 cc -c -o ${output} ${source} -O2`), {
    action: "compile",
    program: "cc",
    args: ["-c", source, "-O2"],
  });
  assert.deepEqual(parse(`clang-19 -o ${output} @link.rsp`), {
    action: "link",
    program: "clang-19",
    args: ["a b.o", "-lm"],
  });
  assert.deepEqual(parse(`ar rcs ${output} a.o`), { action: "archive", program: "ar", args: ["a.o"] });
});

test("no other command is ever run again", () => {
  for (const command of [`cargo build -o ${output}`, "cc -c -o other.o a.c", `cc -o ${output} @absent.rsp`]) {
    assert.equal(parse(command), undefined, command);
  }
});
