import { rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { startServer } from "../../test/support/commands.js";
import { scratchDir } from "../../test/support/scratch.js";
import { checkOut } from "../inputs/generate-workspace.js";
import { expectCount, newUser, race, sum, timed } from "../measure.js";
import { bytes, ratioRow, seconds } from "../report.js";
import { TREES } from "../settings.js";

/** Bytes of a cold `get` and time of a cold `put`, on the real trees. */
export async function* realTrees({ trees, packer, runs }) {
  const results = [];
  for (const [index, modules] of (await trees()).entries()) {
    const result = await race(runs, { ours: () => putAndGet(modules), peer: () => pack(packer, modules) });
    results.push(result);
    const measure = `bytes of a cold \`get\`, ${TREES[index]} (${modules.length} modules), against ${packer.name}`;
    yield ratioRow(measure, bytes, result.ours.bytes, result.peer.bytes);
  }
  const totals = (field) => ["ours", "peer"].map((side) => sum(results.map((result) => result[side][field])));
  yield ratioRow(`bytes of a cold \`get\`, the four trees, against ${packer.name}`, bytes, ...totals("bytes"), {
    atMost: 1,
  });
  yield ratioRow(`cold \`put\` of the four trees, against ${packer.name} packing`, seconds, ...totals("seconds"), {
    atMost: 1,
  });
}

async function putAndGet(modules) {
  const { root } = modules[0];
  const server = await startServer();
  try {
    const vouching = [...new Set(modules.map(({ owner }) => `--package=${owner}`))];
    const put = await newUser(server).run(root, "put", "--assume-built", ...vouching);
    expectCount("uploaded", put.result.uploaded, modules.length);
    const copy = checkOut(root, join(scratchDir(), "checkout"));
    const { result } = await newUser(server).run(copy, "get", "--strict");
    expectCount("written", result.restored + result.unconfirmed, modules.length);
    rmSync(copy, { recursive: true });
    return { seconds: put.seconds, bytes: result.bytes };
  } finally {
    await server.stop();
  }
}

async function pack(packer, modules) {
  const folder = scratchDir();
  const { seconds, result: names } = await timed(() => packer.pack(modules, folder));
  return { seconds, bytes: sum(names.map((name) => statSync(join(folder, name)).size)) };
}
