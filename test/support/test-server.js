// The server in this process, on a real port, for tests of its API and rules.
import { generateKeyPairSync, sign } from "node:crypto";
import { Readable } from "node:stream";
import { Command } from "commander";
import { pino } from "pino";
import supertest from "supertest";
import { sha256 } from "#protocol/digest.js";
import { FRAMES_CONTENT_TYPE, FRAMES_MAGIC, frameHeader, readFrames } from "#protocol/frames.js";
import { signedBytes } from "#protocol/signature.js";
import { serverOptions } from "#server/options.js";
import { startServer } from "#server/start-server.js";
import { openEmbeddedStores } from "#server/stores/embedded/embedded-stores.js";
import { scratchDir } from "./scratch.js";

export const ADMIN_TOKEN = "an-admin-token-that-is-only-for-tests";

/**
 * Starts a server, which stops when test `t` ends. `args` are flags of `serve`. It uses `stores`, which stay open,
 * or else embedded ones in `dataDir`. Eviction is not scheduled unless `args` ask for it.
 */
export async function startTestServer(t, { args = [], stores, dataDir = scratchDir() } = {}) {
  const command = new Command().exitOverride();
  for (const option of serverOptions()) command.addOption(option);
  const fixed = ["--port", "0", "--admin-token", ADMIN_TOKEN, "--gc-interval", "0", "--drain-timeout", "1s"];
  const options = command.parse([...fixed, ...args], { from: "user" }).opts();

  const logs = [];
  const log = pino({ level: "debug" }, { write: (line) => logs.push(JSON.parse(line)) });
  const used = stores ?? (await openEmbeddedStores(dataDir));
  const server = await startServer(used, options, log);
  let stopped;
  const stop = () => {
    stopped ??= server.stop().then(() => stores ?? used.index.close());
    return stopped;
  };
  t?.after(stop);

  return {
    ...server,
    stop,
    adminToken: ADMIN_TOKEN,
    stores: used,
    dataDir,
    logs,
    /** supertest, with no token. */
    http: supertest(server.url),
    /** The cache API as the admin, or as `{ token, cache, scope }` say. */
    client: (caller) => cacheClient(server.url, caller),
    /** The sum of a metric's series that have these labels. */
    async metric(name, labels = {}) {
      const { text } = await supertest(server.url).get("/metrics").auth(ADMIN_TOKEN, { type: "bearer" }).expect(200);
      const wanted = Object.entries(labels).map(([label, value]) => `${label}="${value}"`);
      return text
        .split("\n")
        .filter((line) => line.split(/[{ ]/)[0] === name && wanted.every((label) => line.includes(label)))
        .reduce((sum, line) => sum + Number(line.split(" ").at(-1)), 0);
    },
  };
}

/** `request` gives a supertest request under the cache's path; the others expect success and return the reply. */
export function cacheClient(url, { token = ADMIN_TOKEN, cache = "default", scope } = {}) {
  function request(method, path = "") {
    const started = supertest(url)[method](`/v1/caches/${cache}${path}`).query({ scope });
    return token ? started.auth(token, { type: "bearer" }) : started;
  }
  const post = async (path, body) => (await request("post", path).send(body).expect(200)).body;
  const sendFrames = (body) => request("post", "/archives/upload").type(FRAMES_CONTENT_TYPE).send(body);
  const upload = async (archives) => (await sendFrames(uploadBody(archives)).expect(200)).body;
  const publish = async (entries) => (await post("/entries", { entries })).results;
  const lookup = async (keys, purpose) => (await post("/lookup", { keys, purpose })).entries;

  return {
    request,
    post,
    sendFrames,
    upload,
    publish,
    lookup,
    missing: async (digests) => (await post("/archives/missing", { digests })).missing,

    /** A map from each digest to its bytes, to a URL, or to undefined if it is missing. */
    async download(digests) {
      const { body } = await request("post", "/archives/download").send({ digests }).responseType("blob").expect(200);
      const archives = new Map();
      for await (const { type, digest, payload } of readFrames(Readable.from([body]))) {
        const bytes = Buffer.concat(await Readable.from(payload).toArray());
        archives.set(digest, { archive: bytes, location: bytes.toString() }[type]);
      }
      return archives;
    },

    /** Uploads and publishes results of `sampleModule`. */
    async put(modules) {
      await upload(modules.map(({ archive }) => archive));
      return publish(modules.map(({ entry }) => entry));
    },

    /** The names of those of these modules that have an entry, without counting as a use. */
    async stored(modules) {
      const keys = modules.map(({ key }) => key);
      return (await lookup(keys, "inspect")).map(({ body }) => JSON.parse(body).module);
    },
  };
}

export function uploadBody(archives) {
  const frames = archives.flatMap((bytes) => [frameHeader("archive", sha256(bytes), bytes.length), bytes]);
  return Buffer.concat([FRAMES_MAGIC, ...frames]);
}

/** A valid entry with its archive. The same arguments give the same bytes; another `variant`, the same key. */
export function sampleModule(module, options = {}) {
  const { variant = "", size = 100, key = sha256(module), archive, signer, fields } = options;
  const bytes = archive ?? Buffer.alloc(size, sha256(`${module} ${variant}`), "hex");
  const digest = sha256(bytes);
  const files = [{ kind: "olean", size: bytes.length, sha256: sha256(digest) }];
  const body = JSON.stringify({
    version: 1,
    key,
    package: "sample",
    module,
    archive: { digest, size: bytes.length },
    files,
    traces: { trace: `{"depHash":"${variant}"}` },
    build: digest.slice(0, 32),
    imports: [],
    inputs: { toolchain: "leanprover/lean4:v4.24.0", lakefile: "", pins: {}, source: "" },
    ...fields,
  });
  return { module, key, digest, files, archive: bytes, entry: { body, signature: signer?.(body) } };
}

/** A function that signs an entry's body with a new key. */
export function createSigner() {
  const { publicKey, privateKey } = generateKeyPairSync("ed25519", {
    publicKeyEncoding: { type: "spki", format: "der" },
    privateKeyEncoding: { type: "pkcs8", format: "pem" },
  });
  return (body) => ({
    publicKey: publicKey.subarray(-32).toString("base64url"),
    value: sign(null, signedBytes(body), privateKey).toString("base64url"),
  });
}
