// Projects whose modules only sleep, so that many jobs fit on few cores.
import { statSync } from "node:fs";
import { realLean } from "../../test/support/real-lake.js";
import { scratchDir, writeFiles } from "../../test/support/scratch.js";
import { commitAll } from "../../test/support/stand-in-lake/index.js";
import { readProject } from "./real-modules.js";

/** Up to a third off the mean. Equal times would have all jobs start Lean at the same moments, and queue for the cores. */
export const sleepMs = (n, meanMs) => Math.round(meanMs * (2 / 3 + ((2 / 3) * ((n * 7919) % 101)) / 100));

/** `graph` lists, for each module, the positions of the earlier ones that it imports. */
export function writeSleepers(graph, meanMs) {
  const modules = graph.map((imports, n) => [
    `Nap/M${n}.lean`,
    `${imports.map((it) => `import Nap.M${it}\n`).join("")}#eval IO.sleep ${sleepMs(n, meanMs)}\ndef nap${n} := ${n}\n`,
  ]);
  const dir = writeFiles(scratchDir(), {
    "lean-toolchain": `leanprover/lean4:v${realLean}\n`,
    ".gitignore": ".lake\nlake-manifest.json\n",
    "lakefile.toml": 'name = "nap"\ndefaultTargets = ["Nap"]\n[[lean_lib]]\nname = "Nap"\nglobs = ["Nap.+"]\n',
    ...Object.fromEntries(modules),
  });
  return { dir, commit: commitAll(dir) };
}

/** Layers of `width`, each module importing two of the layer below. */
export function wideGraph(size, width) {
  const below = (n, step) => n - (n % width) - width + ((n * step + 1) % width);
  return Array.from({ length: size }, (_, n) => (n < width ? [] : [...new Set([below(n, 7), below(n, 13)])]));
}

/** A real project's needed modules, imports first: `{ imports, bytes }`. */
export async function realGraph(dir) {
  const modules = [...(await readProject(dir)).needed];
  const positions = new Map(modules.map((module, position) => [module, position]));
  return modules.map(({ imports, sourcePath }) => ({
    imports: [...new Set(imports.flatMap(({ module }) => positions.get(module) ?? []))],
    bytes: statSync(sourcePath).size,
  }));
}

/** The first module that has at least `size - 1` below it, with the lowest of those. */
export function cutGraph(graph, size) {
  const closures = [];
  for (const { imports } of graph) {
    const closure = new Set([closures.length, ...imports.flatMap((it) => [...closures[it]])]);
    closures.push(closure);
    if (closure.size < size) continue;
    const kept = [...closure].sort((a, b) => a - b).slice(0, size);
    return kept.map((n) => graph[n].imports.map((it) => kept.indexOf(it)));
  }
  throw new Error(`No module there has ${size} below it.`);
}
