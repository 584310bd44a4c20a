import { existsSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { loadProject } from "#client/kinds/project.js";
import { parseOleanHeader, releaseAt } from "#client/lake/traces/olean-header.js";
import { scratchDir } from "../support/scratch.js";
import { auditImports, auditReasons } from "./audit.js";
import { copyTree } from "./copy-tree.js";
import { roundTrip } from "./round-trip.js";

/** Returns the figures for one row of the table, and `problems`, each a line of text. */
export async function checkTree(original) {
  const dir = copyTree(original);
  try {
    const env = pinFloatingToolchain(dir);
    const request = { cwd: dir, targets: [], packages: [], lake: undefined, home: scratchDir(), readOnly: true, env };
    const project = await loadProject(request);
    const checked = await roundTrip(project, env, []);
    const assumed = await roundTrip(project, env, ["--assume-built"]);
    const imports = auditImports(project);
    return {
      lean: project.workspace.toolchain.name.replace(/^.*:v?/, ""),
      modules: project.modules.length,
      checked,
      assumed,
      ileans: imports.compared,
      problems: [
        ...checked.problems,
        ...assumed.problems.map((problem) => `with --assume-built, ${problem}`),
        ...auditReasons(project, checked.skipped),
        ...imports.problems,
      ],
    };
  } finally {
    rmSync(dir, { recursive: true });
  }
}

/** No Lean is here to say what `stable` means, so it is taken to mean the one that built the tree. */
function pinFloatingToolchain(dir) {
  const file = join(dir, "lean-toolchain");
  if (!existsSync(file) || /:.*\d/.test(readFileSync(file, "utf8"))) return {};
  const olean = readdirSync(dir, { recursive: true }).find((path) => /(?<!lakefile)\.olean$/.test(path));
  const header = olean && parseOleanHeader(readFileSync(join(dir, olean)));
  return { ELAN_TOOLCHAIN: header?.version ?? releaseAt(header?.githash) };
}
