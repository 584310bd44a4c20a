import { join } from "node:path";
import type { Stores } from "../stores.js";
import { openDiskBlobs } from "./disk-blobs.js";
import { openLmdbIndex } from "./lmdb-index.js";
import { makePrivateFolder } from "./private-folder.js";
import { keepReserveFilled, withReserve } from "./reserve.js";

/** Both stores in one folder, which no other process may be writing. Only `blobs` needs a backup. */
export async function openEmbeddedStores(dataDir: string, minFreeSpace = 0): Promise<Stores> {
  const [blobsDir, indexDir, reserve] = [join(dataDir, "blobs"), join(dataDir, "index-v1"), join(dataDir, "reserve")];
  for (const folder of [blobsDir, indexDir]) await makePrivateFolder(folder);
  const blobs = await openDiskBlobs(blobsDir, minFreeSpace);
  const index = openLmdbIndex(indexDir);
  const stopFilling = await keepReserveFilled(reserve, minFreeSpace);
  return withReserve({ blobs: { ...blobs, close: async () => stopFilling() }, index }, reserve);
}
