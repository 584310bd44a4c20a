// Lake traces the libraries of a module's imports, but not the libraries that those need in turn. Lean runs their code
// all the same, so a build is bound to every one that was loaded for it.
import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { digestFile } from "../../../lake/hash.js";
import { outputPath, outputStems } from "../../../lake/outputs.js";
import { leavesOf } from "../../../lake/traces/file-trace.js";
import { parseTrace } from "../../../lake/traces/trace.js";
import type { Workspace } from "../../../lake/workspace.js";
import { attempt } from "../../../support/attempt.js";
import { memoise } from "../../../support/memoise.js";
import { readStamp, type Stamp } from "../../../support/stamp.js";
import { portableName } from "../../inputs/portable-paths.js";
import type { ModuleTarget } from "../target.js";

/** Returns a function that gives the untraced ones of a module that Lake has compiled, if its files still show them. */
export function createLoadedReader(workspace: Workspace) {
  const read = memoise((path: string) => {
    const [size, , changedMs] = readStamp(path) as Stamp;
    return {
      name: portableName(workspace, path) ?? path,
      digest: digestFile(path, size, "murmur").sha256.slice(0, 32),
      changedMs,
    };
  });
  return (target: ModuleTarget) =>
    attempt(() => {
      const stems = outputStems(target);
      const { command = "", inputs = [] } = parseTrace(readFileSync(outputPath(stems, "trace"), "utf8")) ?? {};
      // From Lean 4.22 they are in a file, and before that among the arguments.
      const setup = command.includes(" --setup ") ? JSON.parse(readFileSync(`${stems.ir}.setup.json`, "utf8")) : {};
      const listed: (string | { path: string })[] = [...(setup.dynlibs ?? []), ...(setup.plugins ?? [])];
      const given = Array.from(
        command.matchAll(/ --(?:load-dynlib|plugin)[= ](.+?\.(?:so[.\d]*|dylib|dll))(?= |$)/g),
        ([, path = ""]) => path,
      );
      const traced = new Set(leavesOf(inputs).map(({ caption }) => caption));
      const paths = [...listed.map((it) => (typeof it === "string" ? it : it.path)), ...given];
      const libraries = paths.filter((path) => !traced.has(path)).map((path) => read(resolve(workspace.root, path)));
      return {
        loaded: Object.fromEntries(libraries.map(({ name, digest }) => [name, digest]).sort()),
        changedMs: Math.max(0, ...libraries.map(({ changedMs }) => changedMs)),
      };
    });
}
