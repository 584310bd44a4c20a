import { mkdir, open } from "node:fs/promises";
import { dirname } from "node:path";
import { errorCode } from "../../../protocol/support/error-code.js";
import { coalesce } from "../../coalesce.js";
import { flushInTurn } from "./flush.js";

/** Makes new names under `root` survive a power cut. Writers to one folder share its flushes. */
export function createDurableFolders(root: string) {
  const flushers = new Map<string, () => Promise<void>>();
  const made = new Map<string, Promise<void>>([[root, Promise.resolve()]]);

  function flush(folder: string): Promise<void> {
    const flusher = flushers.get(folder) ?? coalesce(() => flushFolder(folder));
    flushers.set(folder, flusher);
    return flusher();
  }

  function make(folder: string): Promise<void> {
    let making = made.get(folder);
    if (making === undefined) {
      making = make(dirname(folder)).then(async () => {
        await mkdir(folder, { recursive: true });
        await flush(dirname(folder));
      });
      made.set(folder, making);
      making.catch(() => made.delete(folder));
    }
    return making;
  }

  return {
    /** Runs `addName`, which puts a file into `folder`. */
    async add(folder: string, addName: () => Promise<void>): Promise<void> {
      await make(folder);
      try {
        await addName();
      } catch (error) {
        if (errorCode(error) !== "ENOENT") throw error;
        // Somebody has removed the folder since it was made.
        made.delete(folder);
        await make(folder);
        await addName();
      }
      await flush(folder);
    },
  };
}

async function flushFolder(folder: string): Promise<void> {
  // Windows cannot flush a folder.
  if (process.platform === "win32") return;
  const handle = await open(folder);
  try {
    await flushInTurn(() => handle.sync());
  } finally {
    await handle.close();
  }
}
