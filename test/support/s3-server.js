// A real S3 server: Ceph's gateway over one monitor and one in-memory storage daemon, all on loopback.
// It takes some seconds to start and some hundreds of megabytes, so share one and give each test its own bucket.
import { execFile } from "node:child_process";
import { randomBytes, randomUUID } from "node:crypto";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { S3 } from "@aws-sdk/client-s3";
import { startDaemon, waitUntil } from "./daemon.js";
import { freePort } from "./free-port.js";
import { scratchDir } from "./scratch.js";

/** For `needs`. */
export const S3_PROGRAMS = { radosgw: "radosgw", "ceph-mon": "ceph-mon", "ceph-osd": "ceph-osd" };

const REGION = "us-east-1";
const SET_UP_TIMEOUT_MS = 90_000;

/**
 * Returns `{ endpoint, credentials, env, client, createBucket(), createUser(name), stop() }`. `env` holds the AWS SDK's
 * variables and `client` is an SDK client, both for the owner of every bucket. A new user has no right to any.
 */
export async function startS3({ capacityBytes = 4 * 1024 ** 3 } = {}) {
  const dir = scratchDir();
  const monitor = `v2:127.0.0.1:${await freePort()}`;
  const address = `127.0.0.1:${await freePort()}`;
  const endpoint = `http://${address}`;
  const options = { env: { ...process.env, CEPH_CONF: writeConfig({ dir, monitor, address, capacityBytes }) } };
  const run = (program, ...args) => promisify(execFile)(program, args, { ...options, timeout: SET_UP_TIMEOUT_MS });
  const daemons = [];
  const launch = (...command) => daemons.push(startDaemon([...command, "--foreground"], options));
  const stop = () => Promise.all(daemons.map((daemon) => daemon.stop()));

  async function createUser(name) {
    const credentials = { accessKeyId: name, secretAccessKey: randomBytes(20).toString("hex") };
    const keys = [`--access-key=${name}`, `--secret=${credentials.secretAccessKey}`];
    await run("radosgw-admin", "user", "create", `--uid=${name}`, `--display-name=${name}`, ...keys);
    return { credentials, env: sdkVariables(endpoint, credentials) };
  }

  try {
    await run("ceph-mon", "--id=only", "--mkfs", `--public-addr=${monitor}`);
    launch("ceph-mon", "--id=only", `--public-addr=${monitor}`);
    await Promise.all([run("ceph", "osd", "create"), run("ceph-osd", "--id=0", "--mkfs", "--no-mon-config")]);
    launch("ceph-osd", "--id=0");
    const owner = await createUser("owner");
    launch("radosgw");
    await waitUntil("the S3 gateway answers", async () => (await fetch(endpoint)).text(), daemons.at(-1));

    return { ...ownerOf(endpoint, owner.credentials), createUser, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

/** What every launcher of an S3 server returns: `{ endpoint, credentials, env, client, createBucket() }`. */
export function ownerOf(endpoint, credentials) {
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = "true";
  const client = new S3({
    endpoint,
    region: REGION,
    credentials: { ...credentials },
    forcePathStyle: true,
    requestChecksumCalculation: "WHEN_REQUIRED",
  });
  async function createBucket() {
    const name = `test-${randomBytes(6).toString("hex")}`;
    await client.createBucket({ Bucket: name });
    return name;
  }
  return { endpoint, credentials, env: sdkVariables(endpoint, credentials), client, createBucket };
}

function sdkVariables(endpoint, { accessKeyId, secretAccessKey }) {
  return {
    AWS_ENDPOINT_URL_S3: endpoint,
    AWS_REGION: REGION,
    AWS_ACCESS_KEY_ID: accessKeyId,
    AWS_SECRET_ACCESS_KEY: secretAccessKey,
    AWS_EC2_METADATA_DISABLED: "true",
  };
}

function writeConfig({ dir, monitor, address, capacityBytes }) {
  const folder = (name) => mkdirSync(join(dir, name), { recursive: true });
  const loopbackOnly = {
    "mon host": monitor,
    "public addr": "127.0.0.1",
    "cluster addr": "127.0.0.1",
    "rgw frontends": `beast endpoint=${address} tcp_nodelay=1`,
    "ms bind msgr1": false,
  };
  const noAuthentication = {
    "auth client required": "none",
    "auth cluster required": "none",
    "auth service required": "none",
    "ms mon client mode": "crc",
  };
  const scratchFiles = {
    "mon data": folder("monitor"),
    "osd data": folder("storage"),
    "rgw data": folder("gateway"),
    "run dir": dir,
    "crash dir": dir,
    "admin socket": "",
    "log to file": false,
    "mon cluster log to file": false,
    "mon data avail crit": 0,
  };
  const oneCopyInMemory = {
    "osd objectstore": "memstore",
    "memstore device bytes": capacityBytes,
    "mon allow pool size one": true,
    "osd pool default size": 1,
    "osd pool default pg num": 1,
    "osd pool default pgp num": 1,
    "osd pool default pg autoscale mode": "off",
    "osd crush chooseleaf type": 0,
    "osd class update on start": false,
  };
  const light = {
    "paxos propose interval": 0.01,
    "rgw thread pool size": 32,
    "rgw override bucket index max shards": 1,
  };
  const all = {
    fsid: randomUUID(),
    ...loopbackOnly,
    ...noAuthentication,
    ...scratchFiles,
    ...oneCopyInMemory,
    ...light,
  };
  const path = join(dir, "ceph.conf");
  writeFileSync(
    path,
    `[global]\n${Object.entries(all)
      .map(([name, value]) => `${name} = ${value}\n`)
      .join("")}`,
  );
  return path;
}
