// MinIO and SeaweedFS, on loopback, with nothing that reports home. Each returns what `ownerOf` does, and `stop()`.
import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { startDaemon, waitUntil } from "./daemon.js";
import { freePort } from "./free-port.js";
import { ownerOf } from "./s3-server.js";
import { scratchDir } from "./scratch.js";

/** For `needsFromConda`. */
export const MINIO_PROGRAMS = { minio: "minio-server" };
export const SEAWEEDFS_PROGRAMS = { weed: "seaweedfs" };

const newCredentials = () => ({ accessKeyId: "owner", secretAccessKey: randomBytes(20).toString("hex") });

export async function startMinio() {
  const [dir, port, credentials] = [scratchDir(), await freePort(), newCredentials()];
  const env = {
    MINIO_ROOT_USER: credentials.accessKeyId,
    MINIO_ROOT_PASSWORD: credentials.secretAccessKey,
    MINIO_UPDATE: "off",
    MINIO_CALLHOME_ENABLE: "off",
    MINIO_BROWSER: "off",
  };
  return launch(["minio", "server", "--address", `127.0.0.1:${port}`, join(dir, "data")], {
    dir,
    env,
    port,
    credentials,
  });
}

export async function startSeaweedFs() {
  const [dir, port, credentials] = [scratchDir(), await freePort(), newCredentials()];
  const flags = [`-dir=${dir}`, "-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false"];
  for (const part of ["master", "volume", "filer"]) flags.push(`-${part}.port=${await freePort()}`);
  for (const part of ["master", "volume", "filer", "s3"]) flags.push(`-${part}.port.grpc=${await freePort()}`);
  for (const part of ["filer", "s3"]) flags.push(`-${part}.localSocket=${join(dir, `${part}.sock`)}`);
  flags.push("-s3", `-s3.port=${port}`, "-s3.port.iceberg=0");
  // Each bucket takes volumes of its own.
  flags.push("-volume.max=1000", "-master.volumeSizeLimitMB=64", "-volume.minFreeSpace=0");
  const env = { AWS_ACCESS_KEY_ID: credentials.accessKeyId, AWS_SECRET_ACCESS_KEY: credentials.secretAccessKey };
  return launch(["weed", "server", ...flags], { dir, env, port, credentials });
}

async function launch(command, { dir, env, port, credentials }) {
  const daemon = startDaemon(command, { cwd: dir, env: { PATH: process.env.PATH, HOME: dir, ...env } });
  const owner = ownerOf(`http://127.0.0.1:${port}`, credentials);
  const write = async () => owner.client.putObject({ Bucket: await owner.createBucket(), Key: "ready", Body: "x" });
  try {
    await waitUntil(`${command[0]} takes writes`, write, daemon);
  } catch (error) {
    await daemon.stop();
    throw error;
  }
  return { ...owner, stop: () => daemon.stop() };
}
