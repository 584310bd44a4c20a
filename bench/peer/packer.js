import { existsSync, mkdirSync, renameSync, writeFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { join, relative } from "node:path";
import { sha256 } from "#protocol/digest.js";
import { mapInParallel } from "#protocol/support/map-in-parallel.js";
import { runProgram } from "../measure.js";

/** The peer: leantar, used as Mathlib's cache uses it, or else tar + zstd. */
export function createPacker(leantar) {
  const cores = availableParallelism();
  const packOne = (root, archive, files) =>
    runProgram(
      leantar
        ? [leantar, "-C", root, archive, ...files]
        : ["tar", "-C", root, "-I", "zstd -9", "-cf", archive, ...files],
    );
  return {
    name: leantar ? "leantar" : "tar + zstd",

    /** One archive for each module, one process for each core. Those in `folder` already are kept. Returns their names. */
    async pack(modules, folder) {
      mkdirSync(folder, { recursive: true });
      await mapInParallel(modules, cores, async (module) => {
        const archive = join(folder, archiveName(module));
        if (existsSync(archive)) return;
        await packOne(module.root, `${archive}.part`, packedPaths(module));
        renameSync(`${archive}.part`, archive);
      });
      return modules.map(archiveName);
    },

    async unpack(folder, names, destination) {
      if (!leantar) {
        return mapInParallel(names, cores, (name) =>
          runProgram(["tar", "-C", destination, "--zstd", "-xf", join(folder, name)]),
        );
      }
      const list = join(folder, "list.json");
      writeFileSync(list, JSON.stringify(names.map((name) => join(folder, name))));
      await runProgram(["sh", "-c", 'exec "$0" -C "$1" -x -j - < "$2"', leantar, destination, list]);
    },
  };
}

/** A module's trace and outputs, from its project's root. */
export const packedPaths = ({ root, trace, outputs }) =>
  [trace, ...outputs.map(({ path }) => path)].map((path) => relative(root, path));

/** Spelled like the files of Mathlib's cache. */
const archiveName = (module) => `${sha256(module.name).slice(0, 16)}.ltar`;
