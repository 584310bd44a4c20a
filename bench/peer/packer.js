import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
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

    /**
     * The same for generated modules. leantar is slow to pack, so it packs the first copy of each sample, and the others
     * get that archive with their own paths in it. Unpacking them is the same work.
     */
    async packCopies(modules, folder) {
      if (!leantar) return this.pack(modules, folder);
      const firsts = new Map(modules.toReversed().map((module) => [module.sample, module]));
      await this.pack([...firsts.values()], folder);
      for (const module of modules) {
        const [first, archive] = [firsts.get(module.sample), join(folder, archiveName(module))];
        if (existsSync(archive)) continue;
        const [from, to] = [first, module].map(({ name }) => `/${name.replaceAll(".", "/")}.`);
        writeFileSync(archive, readFileSync(join(folder, archiveName(first)), "latin1").replaceAll(from, to), "latin1");
      }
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

/** A module's trace, outputs and perhaps `.hash` files, from its project's root. */
export const packedPaths = ({ root, trace, outputs, hashFiles = [] }) =>
  [trace, ...outputs.map(({ path }) => path), ...hashFiles].map((path) => relative(root, path));

/** Spelled like the files of Mathlib's cache. */
const archiveName = (module) => `${sha256(module.name).slice(0, 16)}.ltar`;
