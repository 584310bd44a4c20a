import { existsSync, mkdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { compile, requiredOutputs } from "./compile.js";
import { hashOutput, parseHash, spellHash } from "./hash.js";
import { exportedBy, inputsOf } from "./inputs.js";
import { printTrace, readTrace } from "./trace.js";

/**
 * Goes through the targets and their imports as `lake build` does, imports first. Returns `{ name, state, messages }`
 * for each module. Its state is `upToDate`, `built`, `failed`, `outOfDate` (with `noBuild`), or `blocked` by an import
 * in one of the last three. With `dryRun`, all happens in memory.
 * A workspace whose dependencies are not on disk can answer for their modules through `absentImport`.
 */
export function runBuild(workspace, { targets = [], salt, salted, rehash, noBuild, dryRun } = {}) {
  const { toolchain } = workspace;
  const results = new Map();
  const started = new Set();

  function visit(module) {
    if (results.has(module)) return results.get(module);
    if (started.has(module)) throw new Error(`build cycle detected:\n  +${module.name}`);
    started.add(module);
    const imports = module.imports.flatMap((each) => {
      const imported = workspace.findModule(each.name);
      const result = imported ? visit(imported) : workspace.absentImport?.(module, each.name);
      return result ? [{ ...result, ...each }] : [];
    });
    const result = { name: module.name, messages: [], ...settle(module, imports) };
    if (result.hashes) result.exported = exportedBy(workspace, module, imports, result.hashes);
    results.set(module, result);
    return result;
  }

  function settle(module, imports) {
    if (module.text === undefined) {
      return {
        state: "failed",
        messages: [{ level: "error", message: `no such file or directory: ${module.source}` }],
      };
    }
    if (imports.some(({ hashes }) => hashes === undefined)) return { state: "blocked" };
    const expected = inputsOf(workspace, module, imports);
    const trace = readTrace(toolchain, module.path("trace"));
    const suffixes = requiredOutputs(toolchain, module);
    const inputTime = Math.max(modifiedAt(module.source), ...imports.map(({ outputTime }) => outputTime));
    const outputTime = Math.min(...suffixes.map((suffix) => modifiedAt(module.path(suffix))));
    const matches = trace ? trace.depHash === expected.depHash : !toolchain.since(25) && outputTime > inputTime;
    if (matches && suffixes.every((suffix) => existsSync(module.path(suffix)))) {
      const hashes = Object.fromEntries(suffixes.map((suffix) => [suffix, believedHash(module.path(suffix))]));
      return { state: "upToDate", hashes, outputTime, messages: trace?.log ?? [] };
    }
    if (!noBuild) return rebuild(module, expected);
    if (toolchain.since(28)) {
      write(module.path("trace.nobuild"), printTrace(workspace, module, { ...expected, hashes: {}, messages: [] }));
    }
    return { state: "outOfDate" };
  }

  /** A failed build leaves the old trace where it was, as Lake did before 4.37. */
  function rebuild(module, expected) {
    for (const suffix of requiredOutputs(toolchain, { isModule: true })) {
      remove(module.path(suffix));
      remove(`${module.path(suffix)}.hash`);
    }
    if (toolchain.since(22)) write(module.path("setup.json"), JSON.stringify({ name: module.name }));
    const { files, messages } = compile(workspace, module, (salted?.includes(module.name) ?? true) ? salt : undefined);
    if (!files) return { state: "failed", messages };
    const hashes = {};
    for (const [suffix, bytes] of Object.entries(files)) {
      hashes[suffix] = hashOutput(toolchain, bytes);
      write(module.path(suffix), bytes);
      write(`${module.path(suffix)}.hash`, spellHash(toolchain, hashes[suffix]));
    }
    write(module.path("trace"), printTrace(workspace, module, { ...expected, hashes, messages }));
    return { state: "built", hashes, outputTime: Date.now(), messages };
  }

  /** Lake takes a .hash file at its word, without reading the output. */
  function believedHash(path) {
    const noted =
      !rehash && existsSync(`${path}.hash`) ? parseHash(toolchain, readFileSync(`${path}.hash`, "utf8")) : undefined;
    if (noted !== undefined) return noted;
    const hash = hashOutput(toolchain, readFileSync(path));
    write(`${path}.hash`, spellHash(toolchain, hash));
    return hash;
  }

  function write(path, content) {
    if (dryRun) return;
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, content);
  }

  function remove(path) {
    if (!dryRun) rmSync(path, { force: true });
  }

  for (const module of workspace.modulesOf(targets)) visit(module);
  if (!dryRun && [...results.values()].some(({ state }) => state === "built")) waitOutClockTick();
  return [...results.values()].map(({ name, state, messages }) => ({ name, state, messages }));
}

const modifiedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

/** Lake takes a moment to end, so what a test writes next never has the time of the last trace. */
const waitOutClockTick = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20);
