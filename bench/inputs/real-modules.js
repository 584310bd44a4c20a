import { join } from "node:path";
import { openRecords } from "#client/checkout/records.js";
import { inspectBuilds } from "#client/kinds/module/disk/verify.js";
import { loadProject } from "#client/kinds/project.js";
import { outputPath, outputStems } from "#client/lake/outputs.js";
import { scratchDir } from "../../test/support/scratch.js";

export function readProject(root) {
  return loadProject({ cwd: root, targets: [], packages: [], lake: undefined, home: scratchDir(), readOnly: true });
}

/** The modules of a tree that `put --assume-built` uploads: `{ root, owner, name, isModuleFile, source, trace, outputs }`. */
export async function realModules(corpus, tree) {
  const { workspace, modules } = await readProject(join(corpus, tree));
  const records = openRecords({ home: scratchDir(), root: workspace.root, readOnly: true });
  const builds = await inspectBuilds(workspace, modules, { records, assumeBuilt: true });
  return modules
    .filter((module) => module.keys && builds.get(module).state === "fresh")
    .map((module) => {
      const stems = outputStems(module);
      const outputs = builds
        .get(module)
        .record.files.map(({ kind, size }) => ({ kind, size, path: outputPath(stems, kind) }));
      const { name, isModuleFile, sourcePath: source } = module;
      return {
        root: workspace.root,
        owner: module.package.name,
        name,
        isModuleFile,
        source,
        trace: outputPath(stems, "trace"),
        outputs,
      };
    });
}

export const sizeOf = (module) => module.outputs.reduce((sum, { size }) => sum + size, 0);
