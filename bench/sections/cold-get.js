import { existsSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join, relative } from "node:path";
import { fileURLToPath } from "node:url";
import { scratchDir } from "../../test/support/scratch.js";
import { sizeOf } from "../inputs/real-modules.js";
import { expectCount, race, runProgram, sum, timed } from "../measure.js";
import { prepareCurl } from "../peer/nginx.js";
import { packedPaths } from "../peer/packer.js";
import { startSlowLink } from "../peer/slow-link.js";
import { bytes, figureRow, memoryRow, ratioRow, seconds } from "../report.js";

export const CLIENT_MEMORY_LIMIT = 600e6;
/** Runs that write gigabytes differ by more than the contenders do. */
const RUNS_FACTOR = 3;

export async function* coldGet(fixtures) {
  const { modules } = await fixtures.workspace();
  const { filesUrl, folder, names } = await fixtures.peerServer();
  const { server, publicKey, uploader } = await fixtures.filledServer();

  const { plain, signed, peer, floor } = await race(fixtures.runs * RUNS_FACTOR, {
    plain: () => fixtures.coldGet(server),
    peer: () => peerGet(fixtures, filesUrl),
    signed: () => fixtures.coldGet(server, { LAKE_CACHE_TRUSTED_KEYS: publicKey }),
    floor: await plainWrite(fixtures),
  });
  const size = `${modules.length} modules, ${bytes(modules.reduce((sum, module) => sum + sizeOf(module), 0))}`;
  const measure = `cold \`get\` (${size}), against curl and ${fixtures.packer.name}`;
  yield ratioRow(measure, seconds, plain.seconds, peer.seconds, { atMost: 1.2 });
  yield ratioRow("the floor: a plain write of the same files, against that peer", seconds, floor.seconds, peer.seconds);
  // Both unpack while they download, and we download less.
  const peerBits = 8 * sum(names.map((name) => statSync(join(folder, name)).size));
  yield figureRow(
    "the link on which the peer's download alone takes as long as that `get`",
    `${Math.round(peerBits / plain.seconds / 1e6)} Mbit/s`,
  );
  const won = plain.times.filter((time, round) => time < peer.times[round]).length;
  yield figureRow("rounds in which that `get` was the faster", `${won} of ${plain.times.length}`);
  yield ratioRow("cold `get`, checking signatures, against not", seconds, signed.seconds, plain.seconds, {
    atMost: 1.1,
  });
  yield memoryRow("client's peak memory, `get`", Math.max(plain.peakBytes, signed.peakBytes), CLIENT_MEMORY_LIMIT);
  yield memoryRow("client's peak memory, `put`", uploader.peakBytes(), CLIENT_MEMORY_LIMIT);
}

export async function* slowGet(fixtures) {
  const [{ server }, nginx] = [await fixtures.filledServer(), await fixtures.peerServer()];
  const line = { bitsPerSecond: 50e6, roundTripMs: 30 };
  const [ours, theirs] = [await startSlowLink(server.url, line), await startSlowLink(nginx.url, line)];
  try {
    const { get, peer, floor } = await race(fixtures.runs, {
      get: () => fixtures.coldGet({ ...server, url: ours.url }),
      peer: () => peerGet(fixtures, nginx.filesUrl.replace(nginx.url, theirs.url)),
      floor: await plainWrite(fixtures),
    });
    const measure = `cold \`get\` at 50 Mbit/s and 30 ms, against curl and ${fixtures.packer.name}`;
    yield ratioRow(measure, seconds, get.seconds, peer.seconds, { atMost: 0.7 });
    yield ratioRow(
      "the floor: a plain write of the same files, against that peer",
      seconds,
      floor.seconds,
      peer.seconds,
    );
  } finally {
    ours.stop();
    theirs.stop();
  }
}

/** As Mathlib's client, it unpacks all that has arrived whenever the last batch is done. */
async function peerGet(fixtures, filesUrl) {
  const [{ names }, checkout] = [await fixtures.peerServer(), await fixtures.checkout()];
  const downloads = scratchDir();
  rmSync(join(checkout, ".lake"), { recursive: true, force: true });
  const download = prepareCurl(filesUrl, names, downloads);
  const arrived = [];
  let unpacking;
  async function unpackArrived() {
    while (arrived.length > 0) await fixtures.packer.unpack(downloads, arrived.splice(0), checkout);
    unpacking = undefined;
  }
  const run = await timed(async () => {
    await download((name) => {
      arrived.push(name);
      unpacking ??= unpackArrived();
    });
    await unpacking;
  });
  await expectUnpacked(fixtures, checkout);
  rmSync(downloads, { recursive: true });
  return run;
}

export async function expectUnpacked(fixtures, checkout) {
  const { root, modules } = await fixtures.workspace();
  const unpacked = modules.filter(({ hashFiles }) => existsSync(join(checkout, relative(root, hashFiles.at(-1)))));
  expectCount("unpacked", unpacked.length, modules.length);
}

async function plainWrite(fixtures) {
  const [{ root, modules }, checkout] = [await fixtures.workspace(), await fixtures.checkout()];
  const list = join(scratchDir(), "list");
  const lines = modules
    .flatMap(packedPaths)
    .map((path) => `${statSync(join(root, path)).size} ${join(checkout, path)}`);
  writeFileSync(list, lines.join("\n"));
  const script = fileURLToPath(new URL("../baselines/write-files.cjs", import.meta.url));
  return async () => {
    rmSync(join(checkout, ".lake"), { recursive: true, force: true });
    const run = await timed(() => runProgram([process.execPath, script, list]));
    await expectUnpacked(fixtures, checkout);
    return run;
  };
}
