// Made-up entries with the size and shape of those of a signed library on Lean's module system: about 3.3 kB each,
// with seven files, a full trace and three imports. For tests and benchmarks that depend on how much room entries take.
import { createHash } from "node:crypto";
import { sha256 } from "#protocol/digest.js";
import { createSigner } from "./test-server.js";

const KINDS = ["olean", "olean.server", "olean.private", "ir", "ir.sig", "ilean", "c"];
const TOPICS = ["Algebra.Ring", "Order.Lattice", "Data.Finset", "Topology.Metric", "Analysis.Normed", "Logic.Equiv"];
const NOTHING = "00000000000006bb";
const signer = createSigner();

const nameOf = (n) => `Library.${TOPICS[n % TOPICS.length]}.Part${n}`;

/**
 * Like `sampleModule`, with a tiny archive, which is that of module `archiveOf`. A real signature takes longer than all
 * the rest, so `signed: false` gives one that is false.
 */
export function lifelikeModule(n, { signed = true, archiveOf = n } = {}) {
  const digits = createHash("shake128", { outputLength: 1024 }).update(String(n)).digest("hex");
  let used = 0;
  function hex(length) {
    used += length;
    return digits.slice(used - length, used);
  }
  const [module, key, archive] = [nameOf(n), hex(64), Buffer.from(`the archive of ${archiveOf}`)];
  const imports = [7, 31, 113].map((step) => nameOf(n + step));
  const hashed = (...captions) => captions.map((caption) => [caption, hex(16)]);
  const empty = (...captions) => captions.map((caption) => [caption, NOTHING]);
  const imported = imports.flatMap((name) => hashed(`${name} transitive imports (public)`, `${name}:importArts`));
  const output = (kind) => `${hex(16)}.${kind}`;
  const trace = {
    depHash: hex(16),
    schemaVersion: "2025-09-10",
    synthetic: false,
    inputs: [
      [
        "deps",
        [
          ["library/Library:extraDep", empty("@library:extraDep")],
          ["imports", imported],
        ],
      ],
      ["libs", empty("import dynlibs", "package external libraries", "module dynlibs", "module plugins")],
      ...hashed(`Lean 4.33.0, commit ${hex(40)}`, `${module.replaceAll(".", "/")}.lean`),
      ["options", hashed("-Dlinter.missingDocs=true")],
      ...hashed("isModule: true", `Module.name: ${module}`, "Package.id?: (some library)"),
      ...empty("Module.leanArgs: #[]"),
    ],
    outputs: {
      c: output("c"),
      i: output("ilean"),
      m: true,
      o: KINDS.slice(0, 3).map(output),
      r: output("ir"),
      rs: output("ir.sig"),
    },
    log: [],
  };
  const digest = sha256(archive);
  const body = JSON.stringify({
    version: 1,
    key,
    package: "library",
    module,
    archive: { digest, size: archive.length },
    files: KINDS.map((kind) => ({ kind, size: Number.parseInt(hex(5), 16), sha256: hex(64) })),
    traces: { trace: JSON.stringify(trace) },
    build: hex(32),
    imports: imports.map((name) => ({ module: name, build: hex(32), key: hex(16) })),
    inputs: { toolchain: "leanprover/lean4:v4.33.0", lakefile: hex(16), pins: {}, source: hex(16) },
  });
  const random = (bytes) => Buffer.from(hex(64) + hex(64), "hex").toString("base64url", 0, bytes);
  const signature = signed ? signer(body) : { publicKey: random(32), value: random(64) };
  return { module, key, digest, archive, entry: { body, signature } };
}
