import { rmSync } from "node:fs";
import { join } from "node:path";
import { generateKeys } from "#client/settings/signing.js";
import { startServer } from "../test/support/commands.js";
import { scratchDir } from "../test/support/scratch.js";
import { checkOut, generateWorkspace } from "./inputs/generate-workspace.js";
import { realModules } from "./inputs/real-modules.js";
import { expectCount, newUser, usageProbe } from "./measure.js";
import { startNginx } from "./peer/nginx.js";
import { createPacker } from "./peer/packer.js";
import { TREES } from "./settings.js";

/** What several sections need, each made when first asked for. */
export function createFixtures(settings) {
  const packer = createPacker(settings.leantar);
  const stops = [];

  const trees = once(() => Promise.all(TREES.map((tree) => realModules(settings.corpus, tree))));

  const workspace = once(async () => {
    console.error("Generating the large workspace, unless an earlier run did.");
    return generateWorkspace(join(settings.dir, `large-${settings.modules}`), (await trees()).flat(), settings.modules);
  });

  /** The peer's archives of the large workspace behind nginx, laid out like Mathlib's cache. */
  const peerServer = once(async () => {
    const { modules } = await workspace();
    console.error(`Packing it with ${packer.name}, unless an earlier run did.`);
    const site = join(settings.dir, `${packer.name.replaceAll(" ", "")}-2-${settings.modules}`);
    const folder = join(site, "mathlib4-master/f");
    const names = await packer.packCopies(modules, folder);
    const nginx = await startNginx(site);
    stops.push(nginx.stop);
    return { url: nginx.url, filesUrl: `${nginx.url}/mathlib4-master/f`, folder, names };
  });

  /** An embedded server that holds the large workspace, signed. */
  const filledServer = once(async () => {
    const { root, modules } = await workspace();
    console.error("Uploading it.");
    const probe = usageProbe();
    const server = await startServer({ env: probe.env });
    stops.push(server.stop);
    const { signingKey, publicKey } = generateKeys();
    const uploader = newUser(server, { LAKE_CACHE_SIGNING_KEY: signingKey });
    const put = await uploader.run(root, "put", "--assume-built");
    expectCount("uploaded", put.result.uploaded, modules.length);
    return { server, publicKey, put, uploader, serverPeakBytes: probe.peakBytes };
  });

  const checkout = once(async () => checkOut((await workspace()).root, join(scratchDir(), "checkout")));

  /** A `get` of the large workspace by a new user into an empty build folder. */
  async function coldGet(server, env, command) {
    const root = await checkout();
    rmSync(join(root, ".lake"), { recursive: true, force: true });
    const user = newUser(server, env, command);
    const run = await user.run(root, "get", "--strict");
    expectCount("restored", run.result.restored, settings.modules);
    user.leave();
    return { ...run, peakBytes: user.peakBytes() };
  }

  async function close() {
    for (const stop of stops.reverse()) await stop();
  }

  return { ...settings, packer, trees, workspace, peerServer, filledServer, checkout, coldGet, close };
}

function once(make) {
  let made;
  return () => {
    made ??= make();
    return made;
  };
}
