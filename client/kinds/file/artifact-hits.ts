// After a hit in Lake's artifact cache, a file target's trace holds only its hash, and an object file is not even put
// in the build folder. This writes the inputs back into the trace. They are right if they add up to that hash.
import { readFileSync } from "node:fs";
import { fold, type Hash, hashString, NIL, toHex } from "../../lake/hash.js";
import type { LeanBuild } from "../../lake/host.js";
import { outputPath, outputStems } from "../../lake/outputs.js";
import { type FileTrace, parseFileTrace } from "../../lake/traces/file-trace.js";
import { parseTrace } from "../../lake/traces/trace.js";
import { attempt } from "../../support/attempt.js";
import type { Recipe } from "./recipes.js";
import type { FileTarget, FileTargets } from "./target.js";

type Input = [caption: string, value: string | Input[]];

/** Undefined for a custom target, for what links one, and wherever this Lake hashes otherwise. */
export function withRecoveredInputs(graph: FileTargets, target: FileTarget, trace: FileTrace): FileTrace | undefined {
  const recipe = graph.recipeOf(target);
  const lean = recipe && graph.leanBuild();
  return lean && parseFileTrace(JSON.stringify({ ...trace.json, inputs: inputsOf(recipe, lean) }));
}

function inputsOf(recipe: Recipe, { version, githash, triple }: LeanBuild): Input[] {
  const lean = leaf(`Lean ${version}, commit ${githash}`, hashString(githash));
  const platform = leaf(triple, hashString(triple));
  switch (recipe.kind) {
    case "object": {
      const stems = outputStems(recipe.module);
      const source = leaf(outputPath(stems, "c"), parseTrace(textOf(outputPath(stems, "trace")))?.outputs?.c);
      return [[`${recipe.module.name}:c`, [source, lean]], lean, argsInput("traceArgs", recipe.args), platform];
    }
    case "static":
      return [filesInput("objs", recipe.objects)];
    case "shared": {
      const linked = [filesInput("linkObjs", recipe.objects), filesInput("linkLibs", recipe.libraries)];
      return [...linked, argsInput("traceArgs", recipe.args), lean, platform];
    }
    case "executable": {
      const linked = [filesInput("Module.moreLinkObjs", recipe.objects), filesInput("Module.moreLinkLibs", [])];
      const linkInfo: Input = ["linkInfo", [...linked, argsInput("Module.moreLinkArgs", recipe.args)]];
      return [linkInfo, argsInput("LeanExe.exeOnlyLinkArgs", recipe.ownArgs), lean, platform];
    }
  }
}

const leaf = (caption: string, hash: Hash | undefined): Input => [caption, toHex(hash ?? NIL)];
const textOf = (path: string) => attempt(() => readFileSync(path, "utf8")) ?? "";

function argsInput(caption: string, args: string[]): Input {
  return leaf(`${caption}: #[${args.join(", ")}]`, fold(args.map(hashString)));
}

/** Each has the hash that its own trace states. Whoever uses the result holds that against the file. */
function filesInput(caption: string, paths: string[]): Input {
  if (paths.length === 0) return leaf(caption, NIL);
  return [caption, paths.map((path) => leaf(path, parseFileTrace(textOf(`${path}.trace`))?.output))];
}
