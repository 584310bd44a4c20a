import { existsSync, readFileSync } from "node:fs";
import { delimiter } from "node:path";
import { parseHash, spellHash } from "./hash.js";
import { hashInputs } from "./inputs.js";

const SCHEMA_VERSION = "2025-09-10";

/** Undefined if there is no trace. One that cannot be read has no `depHash`, and so matches nothing. */
export function readTrace(toolchain, path) {
  if (!existsSync(path)) return undefined;
  const text = readFileSync(path, "utf8").trim();
  if (/^\d+$/.test(text)) return { depHash: BigInt(text), log: [] };
  try {
    const { depHash, log = [] } = JSON.parse(text);
    return { depHash: toolchain.since(9) ? parseHash(toolchain, depHash) : undefined, log };
  } catch {
    return { log: [] };
  }
}

export function printTrace(workspace, module, { depHash, inputs, hashes, messages }) {
  const { toolchain } = workspace;
  const { since } = toolchain;
  if (!since(9)) return `${depHash}`;
  const trace = {
    ...(since(22) && { synthetic: false }),
    ...(since(25) && { schemaVersion: SCHEMA_VERSION }),
    ...(since(22) && { outputs: describeOutputs(toolchain, module, hashes) }),
    log: [{ message: commandLine(workspace, module), level: "trace" }, ...messages],
    ...(since(20) && { inputs: spellInputs(toolchain, inputs) }),
    depHash: spellHash(toolchain, depHash),
  };
  return JSON.stringify(trace, null, 1);
}

function spellInputs(toolchain, inputs) {
  return inputs.map(([caption, value]) => [
    caption,
    value.length > 0 ? spellInputs(toolchain, value) : spellHash(toolchain, hashInputs(value)),
  ]);
}

function describeOutputs(toolchain, module, hashes) {
  const describe = (suffix) =>
    suffix in hashes ? spellHash(toolchain, hashes[suffix]) + (toolchain.since(25) ? `.${suffix}` : "") : undefined;
  return {
    rs: describe("ir.sig"),
    r: describe("ir"),
    o: ["olean", "olean.server", "olean.private"].map(describe).filter(Boolean),
    m: toolchain.since(30) ? module.isModule : undefined,
    i: describe("ilean"),
    c: describe("c"),
  };
}

function commandLine({ toolchain, packages }, { source, path, target }) {
  const lean = `/home/builder/.elan/toolchains/leanprover--lean4---v${toolchain.version}/bin/lean`;
  const leanPath = packages.map(({ libDir }) => libDir).join(delimiter);
  const command = [lean, ...target.weakArgs, ...target.args, source].join(" ");
  const line = `.> LEAN_PATH=${leanPath} ${command} -o ${path("olean")} -i ${path("ilean")} -c ${path("c")} --json`;
  return toolchain.since(20) ? line : line.replaceAll(packages[0].dir, "./.");
}
