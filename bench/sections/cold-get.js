import { existsSync, rmSync } from "node:fs";
import { join, relative } from "node:path";
import { scratchDir } from "../../test/support/scratch.js";
import { sizeOf } from "../inputs/real-modules.js";
import { expectCount, race, timed } from "../measure.js";
import { prepareCurl } from "../peer/nginx.js";
import { bytes, figureRow, memoryRow, ratioRow, seconds } from "../report.js";

const CLIENT_MEMORY_LIMIT = 600e6;
/** Runs that write gigabytes differ by more than the contenders do. */
const RUNS_FACTOR = 7;

export async function* coldGet(fixtures) {
  const { root, modules } = await fixtures.workspace();
  const peerServer = await fixtures.peerServer();
  const { server, publicKey, uploader } = await fixtures.filledServer();
  const checkout = await fixtures.checkout();
  const downloads = scratchDir();

  async function peerGet() {
    rmSync(join(checkout, ".lake"), { recursive: true, force: true });
    const download = prepareCurl(peerServer.filesUrl, peerServer.names, downloads);
    const run = await timed(async () => {
      await download();
      await fixtures.packer.unpack(downloads, peerServer.names, checkout);
    });
    const unpacked = modules.filter(({ outputs }) => existsSync(join(checkout, relative(root, outputs[0].path))));
    expectCount("unpacked", unpacked.length, modules.length);
    return run;
  }

  const { plain, signed, peer } = await race(fixtures.runs * RUNS_FACTOR, {
    plain: () => fixtures.coldGet(server),
    peer: peerGet,
    signed: () => fixtures.coldGet(server, { LAKE_CACHE_TRUSTED_KEYS: publicKey }),
  });
  const size = `${modules.length} modules, ${bytes(modules.reduce((sum, module) => sum + sizeOf(module), 0))}`;
  yield ratioRow(
    `cold \`get\` (${size}), against curl and ${fixtures.packer.name}`,
    seconds,
    plain.seconds,
    peer.seconds,
    { atMost: 1 },
  );
  const won = plain.times.filter((time, round) => time < peer.times[round]).length;
  yield figureRow("rounds in which that `get` was the faster", `${won} of ${plain.times.length}`);
  yield ratioRow("cold `get`, checking signatures, against not", seconds, signed.seconds, plain.seconds, {
    atMost: 1.1,
  });
  yield memoryRow("client's peak memory, `get`", Math.max(plain.peakBytes, signed.peakBytes), CLIENT_MEMORY_LIMIT);
  yield memoryRow("client's peak memory, `put`", uploader.peakBytes(), CLIENT_MEMORY_LIMIT);
}
