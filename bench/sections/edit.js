import { appendFileSync, cpSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join, relative } from "node:path";
import { ARCHIVES_FOLDER, readList } from "#client/store/packs.js";
import { listFiles } from "#client/support/files.js";
import { scratchDir } from "../../test/support/scratch.js";
import { expectCount, newUser } from "../measure.js";
import { bytes, figureRow, ratioRow } from "../report.js";

/** The lowest module is edited, so every key and trace changes, but only its own outputs do. */
export async function* edit(fixtures) {
  const { root, modules } = await fixtures.workspace();
  const { server, put: coldPut } = await fixtures.filledServer();
  const reader = { root: await fixtures.checkout(), user: newUser(server) };
  rmSync(join(reader.root, ".lake"), { recursive: true, force: true });
  const coldGet = await reader.user.run(reader.root, "get", "--strict");
  // An empty store, so that only what lies in the build folder can spare a download.
  const archives = join(reader.user.home, ARCHIVES_FOLDER);
  rmSync(archives, { recursive: true });

  const editor = join(scratchDir(), "editor");
  cpSync(root, editor, { recursive: true });
  const [base] = modules;
  const inCopy = (copy, path) => join(copy, relative(root, path));
  const original = readFileSync(base.source);
  for (const copy of [editor, reader.root]) appendFileSync(inCopy(copy, base.source), "\ndef edited := 1\n");
  appendFileSync(inCopy(editor, base.outputs.find(({ kind }) => kind === "c").path), "// edited\n");
  for (const { trace } of modules) changeDepHash(inCopy(editor, trace));

  const countStored = () => [...listFiles(join(server.dataDir, "blobs/v1/objects"))].length;
  const storedBefore = countStored();
  const put = await newUser(server).run(editor, "put", "--assume-built");
  const get = await reader.user.run(reader.root, "get", "--strict");
  expectCount("uploaded", put.result.uploaded, modules.length);
  expectCount("restored", get.result.restored, modules.length);
  const downloaded = [...listFiles(archives)].flatMap(({ path }) => readList(path));
  const moved = `${countStored() - storedBefore} up, ${downloaded.length} down`;
  writeFileSync(inCopy(reader.root, base.source), original);
  rmSync(editor, { recursive: true });

  yield figureRow("archives moved after an edit that changes every key and one module's outputs", moved);
  yield ratioRow("bytes of that `put`, against a cold one", bytes, put.result.bytes, coldPut.result.bytes);
  yield ratioRow("bytes of that `get`, against a cold one", bytes, get.result.bytes, coldGet.result.bytes);
}

/** Changes its last digit, whichever way the trace spells it. */
function changeDepHash(path) {
  const text = readFileSync(path, "utf8");
  const flip = (_, before, digit) => before + (digit === "0" ? "1" : "0");
  writeFileSync(path, text.replace(/(^\d+|"depHash":\s*"\w+)(\w)/, flip));
}
