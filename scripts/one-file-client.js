// The whole client as one script that needs only Node. It is also what the executables run.
//
// The script holds a small table of files under the paths that they have in this package: the command and each
// `*-worker.ts`, bundled with their dependencies, and the WebAssembly and other files that they read. Each module still
// believes that it lies at its own path, and one-file-runtime.js answers from the table.
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join, posix, relative, sep } from "node:path";
import { build } from "esbuild";
import { ONE_FILE_CLIENT, writeClient } from "./clients-dir.js";
import { runFromTable } from "./one-file-runtime.js";

const { version, bin } = JSON.parse(readFileSync(new URL("../package.json", import.meta.url), "utf8"));

/** `entries` are the compiled command and workers. */
export async function buildOneFileClient(entries) {
  const { outputFiles, metafile } = await build({
    entryPoints: entries,
    outdir: ".",
    outbase: ".",
    outExtension: { ".js": ".cjs" },
    write: false,
    metafile: true,
    bundle: true,
    platform: "node",
    format: "cjs",
    target: "node20",
    // Neither an executable nor a compiled string can `import()`.
    supported: { "dynamic-import": false },
    logLevel: "warning",
    plugins: [keepModulePaths],
  });
  const table = {};
  for (const { path, text } of outputFiles) table[nameOf(path)] = text.replace(/^#!.*/, "");
  for (const path of dataFiles(Object.keys(metafile.inputs))) table[nameOf(path)] = readFileSync(path, "base64");

  // Installed without its extension, the script may be taken for an ES module, which has no `require`.
  const script = `#!/usr/bin/env node
// lake-cache ${version}. Its licence, and those of the packages in it, are at the end.
const table = ${JSON.stringify(table)};
const start = (require) => (${runFromTable})(require, ${JSON.stringify(bin["lake-cache"])}, table);
if (typeof require === "function") start(require);
else import("node:module").then(({ createRequire }) => start(createRequire(process.execPath)));
${licences(Object.keys(metafile.inputs)).replace(/^/gm, "// ")}
`;
  if (existsSync(ONE_FILE_CLIENT) && readFileSync(ONE_FILE_CLIENT, "utf8") === script) return;
  writeClient(ONE_FILE_CLIENT, script);
}

const nameOf = (path) => relative(".", path).replaceAll(sep, "/");
const filesIn = (folder) => readdirSync(folder).map((name) => join(folder, name));

/** A module's WebAssembly lies beside it. */
function dataFiles(modules) {
  const folders = [...new Set(modules.map(dirname))];
  return [
    "package.json",
    ...filesIn("deploy/ci"),
    ...folders.flatMap(filesIn).filter((path) => path.endsWith(".wasm")),
  ];
}

function licences(modules) {
  const packages = new Set(modules.flatMap((path) => path.match(/.*node_modules\/(?:@[^/]+\/)?[^/]+/) ?? []));
  const notices = [...packages].sort().map((folder) => {
    const { name, license } = JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));
    const texts = filesIn(folder).filter((path) => /[\\/](licen[cs]e|notice)[^\\/]*$/i.test(path));
    return [`${name} (${license})`, ...texts.map((path) => readFileSync(path, "utf8"))].join("\n\n");
  });
  return [readFileSync("LICENSE", "utf8"), ...notices].join("\n\n");
}

/** The runtime supplies `__packageRoot`. */
const keepModulePaths = {
  name: "keep-module-paths",
  setup(bundler) {
    bundler.onLoad({ filter: /\.[cm]?js$/ }, ({ path }) => {
      const inPackage = (name) => `require("node:path").join(__packageRoot, ${JSON.stringify(name)})`;
      const contents = readFileSync(path, "utf8")
        // The bundler follows only a plain `require`.
        .replaceAll("createRequire(import.meta.url)", "require")
        .replaceAll("import.meta.url", `require("node:url").pathToFileURL(${inPackage(nameOf(path))}).href`)
        .replace(/\b__dirname\b(?! *=[^=])/g, () => inPackage(posix.dirname(nameOf(path))));
      return { contents };
    });
  },
};
