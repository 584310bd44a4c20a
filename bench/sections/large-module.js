import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { startServer } from "../../test/support/commands.js";
import { scratchDir } from "../../test/support/scratch.js";
import { checkOut, generateWorkspace } from "../inputs/generate-workspace.js";
import { moveOlean } from "../inputs/move-olean.js";
import { expectCount, newUser } from "../measure.js";
import { bytes, memoryRow } from "../report.js";
import { CLIENT_MEMORY_LIMIT } from "./cold-get.js";

const OLEAN_BYTES = 164e6;

/** One module whose `.olean` is real ones end to end. Like any of that size, it is too large for the codec. */
export async function* largeModule({ trees }) {
  const samples = (await trees()).flat().filter(({ isModuleFile }) => !isModuleFile);
  const oleans = [];
  for (let size = 0; size < OLEAN_BYTES; size += oleans.at(-1).length) {
    const olean = readFileSync(samples[oleans.length % samples.length].outputs[0].path);
    moveOlean([olean], oleans.length + 1);
    oleans.push(olean);
  }
  const { root, modules } = generateWorkspace(join(scratchDir(), "large"), samples, 1);
  writeFileSync(modules[0].outputs[0].path, Buffer.concat(oleans, OLEAN_BYTES));

  const server = await startServer();
  const [writer, reader, copy] = [newUser(server), newUser(server), checkOut(root, join(scratchDir(), "checkout"))];
  try {
    expectCount("uploaded", (await writer.run(root, "put", "--assume-built")).result.uploaded, 1);
    expectCount("restored", (await reader.run(copy, "get", "--strict")).result.restored, 1);
  } finally {
    await server.stop();
    for (const folder of [root, copy, writer.home, reader.home]) rmSync(folder, { recursive: true });
  }
  for (const [command, user] of Object.entries({ put: writer, get: reader })) {
    const measure = `client's peak memory, \`${command}\` of one ${bytes(OLEAN_BYTES)} \`.olean\``;
    yield memoryRow(measure, user.peakBytes(), CLIENT_MEMORY_LIMIT);
  }
}
