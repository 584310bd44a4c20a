import { rmSync } from "node:fs";
import { join } from "node:path";
import { startServer } from "../../test/support/commands.js";
import { scratchDir } from "../../test/support/scratch.js";
import { checkOut, generateWorkspace } from "../inputs/generate-workspace.js";
import { sizeOf } from "../inputs/real-modules.js";
import { expectCount, newUser } from "../measure.js";
import { memoryRow, ratioRow, seconds } from "../report.js";

const SMALLEST = 20;
const FACTOR = 10;

/** Ten times as many modules, so small that the cost of each one is all that shows. One run of each. */
export async function* scaling({ trees, dir, modules }) {
  const samples = (await trees())
    .flat()
    .toSorted((a, b) => sizeOf(a) - sizeOf(b))
    .slice(0, SMALLEST);
  const { peakBytes: _, ...few } = await timeSteps(generateWorkspace(join(dir, `small-${modules}`), samples, modules));
  const many = await timeSteps(generateWorkspace(join(dir, `small-${modules * FACTOR}`), samples, modules * FACTOR));
  for (const step of Object.keys(few)) {
    const measure = `${step}, ${modules * FACTOR} small modules against ${modules}`;
    yield ratioRow(measure, seconds, many[step].seconds, few[step].seconds, { atMost: 12 });
  }
  yield memoryRow(`client's peak memory, \`get\` of ${modules * FACTOR} small modules`, many.peakBytes, 800e6);
}

async function timeSteps({ root, modules }) {
  const server = await startServer();
  const copy = checkOut(root, join(scratchDir(), "checkout"));
  const reader = newUser(server);
  try {
    const put = await newUser(server).run(root, "put", "--assume-built");
    const get = await reader.run(copy, "get", "--strict");
    const idle = await reader.run(copy, "get", "--strict");
    for (const count of [put.result.uploaded, get.result.restored, idle.result.upToDate]) {
      expectCount("modules", count, modules.length);
    }
    return { "cold `put`": put, "cold `get`": get, "`get` with nothing to do": idle, peakBytes: reader.peakBytes() };
  } finally {
    await server.stop();
    reader.leave();
    for (const folder of [copy, server.dataDir]) rmSync(folder, { recursive: true });
  }
}
