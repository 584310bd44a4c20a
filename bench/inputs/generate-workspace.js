import { cpSync, existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { hashFileTexts } from "#client/kinds/module/disk/hash-files.js";
import { digestBytes } from "#client/lake/hash.js";
import { lakeVersion } from "#client/lake/versions.js";
import { leanVersionOf } from "#client/store/blobs.js";
import { writeFiles } from "../../test/support/scratch.js";
import { moveOlean } from "./move-olean.js";

const MODULES_PER_FOLDER = 100;
const IMPORTS_PER_MODULE = 3;
const IMPORT_WINDOW = 200;
/** Only a build whose trace logs a command counts as compiled here. */
const COMPILED = { level: "trace", message: ".> lean" };

/**
 * A built workspace of `count` modules, each a distinct copy of one of `samples`. The first is below all the others.
 * It is kept in `root` for later runs. The traces have the samples' inputs, so it needs `put --assume-built`.
 */
export function generateWorkspace(root, samples, count) {
  const modules = Array.from({ length: count }, (_, index) => moduleAt(root, samples[index % samples.length], index));
  const marker = join(root, ".lake", "complete-3");
  if (!existsSync(marker)) {
    rmSync(root, { recursive: true, force: true });
    writeFiles(root, {
      "lean-toolchain": "leanprover/lean4:v4.33.0\n",
      "lakefile.toml": 'name = "bench"\n\n[[lean_lib]]\nname = "Bench"\nglobs = ["Bench.+"]\n',
    });
    for (const [index, module] of modules.entries()) writeModule(module, samples[index % samples.length], index);
    writeFileSync(marker, "");
  }
  return { root, modules };
}

/** The same project at another path, with nothing built. */
export function checkOut(root, destination) {
  rmSync(destination, { recursive: true, force: true });
  const isOutput = (path) => [".lake", "build"].some((name) => path === join(root, name));
  cpSync(root, destination, { recursive: true, preserveTimestamps: true, filter: (path) => !isOutput(path) });
  return destination;
}

const nameAt = (index) => `Bench.Part${Math.floor(index / MODULES_PER_FOLDER)}.Module${index}`;

function moduleAt(root, sample, index) {
  const name = nameAt(index);
  const stem = name.replaceAll(".", "/");
  const pathOf = (kind) => join(root, ".lake/build", kind === "c" ? "ir" : "lib/lean", `${stem}.${kind}`);
  const outputs = sample.outputs.map(({ kind, size }) => ({ kind, size, path: pathOf(kind) }));
  const hashFiles = outputs.map(({ path }) => `${path}.hash`);
  return { root, name, sample, source: join(root, `${stem}.lean`), trace: pathOf("trace"), outputs, hashFiles };
}

function writeModule(module, sample, index) {
  const bytes = Object.fromEntries(sample.outputs.map(({ kind, path }) => [kind, readFileSync(path)]));
  const oleanParts = [bytes.olean, bytes["olean.server"], bytes["olean.private"]].filter(Boolean);
  moveOlean(oleanParts, index + 1);
  if (bytes.ir) moveOlean([bytes.ir], index + 1);
  for (const kind of ["c", "ilean"]) bytes[kind] = Buffer.concat([bytes[kind], Buffer.from(`// ${module.name}\n`)]);
  for (const { kind, path } of module.outputs) write(path, bytes[kind]);
  writeTraceAndHashes(module, bytes, readFileSync(sample.trace, "utf8"));
  // The header ends at the first command, so the sample's own imports below it are only text.
  const imports = importsAt(index).map((imported) => `import ${nameAt(imported)}\n`);
  write(
    module.source,
    `${sample.isModuleFile ? "module\n" : ""}${imports.join("")}section\n${readFileSync(sample.source)}`,
  );
}

/** The trace comes to list these outputs, as one of today's Lake would. */
function writeTraceAndHashes(module, bytes, sampleTrace) {
  const lean = leanVersionOf(bytes.olean);
  const byteHashes = Object.fromEntries(
    Object.entries(bytes).map(([kind, content]) => [kind, digestBytes(content, lakeVersion(lean).fileHash).hash]),
  );
  const json = sampleTrace.startsWith("{") ? JSON.parse(sampleTrace) : { depHash: sampleTrace.trim(), log: [] };
  const listed = (kind) =>
    byteHashes[kind] &&
    (json.schemaVersion ? `${byteHashes[kind]}.${kind}` : BigInt(`0x${byteHashes[kind]}`).toString());
  const o = ["olean", "olean.server", "olean.private"].map(listed).filter(Boolean);
  const trace = JSON.stringify({
    ...json,
    log: [COMPILED],
    outputs: { o, i: listed("ilean"), c: listed("c"), r: listed("ir") },
  });
  write(module.trace, trace);
  const texts = hashFileTexts(byteHashes, trace, lean);
  for (const { kind, path } of module.outputs) write(`${path}.hash`, texts[kind]);
}

/** A few recent modules, scattered by a fixed rule. */
function importsAt(index) {
  const span = Math.min(index, IMPORT_WINDOW);
  const picks = Array.from(
    { length: index === 0 ? 0 : IMPORTS_PER_MODULE },
    (_, pick) => index - 1 - (((index * 7919 * (pick + 1) + pick) % 10_007) % span),
  );
  return [...new Set(picks)];
}

function write(path, data) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, data);
}
