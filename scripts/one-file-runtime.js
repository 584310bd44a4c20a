/**
 * Runs the bundle `entry` from the table of files that one-file-client.js made, in which bundles are text and all else
 * is base64. Reading a file of the table, or starting a worker from one, works as if it were on disk.
 *
 * This function is copied as text into the client and each of its workers, so it may name nothing outside itself.
 */
export function runFromTable(require, entry, table) {
  const fs = require("node:fs");
  const { join, sep } = require("node:path");
  const { fileURLToPath } = require("node:url");
  const threads = require("node:worker_threads");

  // No real path leads through a file, so none can be mistaken for one in the table.
  const root = process.execPath + sep;

  function nameInTable(place) {
    const path = place instanceof URL && place.protocol === "file:" ? fileURLToPath(place) : place;
    if (typeof path !== "string" || !path.startsWith(root)) return undefined;
    const name = path.slice(root.length).replaceAll(sep, "/");
    if (name in table) return name;
    throw new Error(`This build of lake-cache lacks its file ${name}.`);
  }

  function read(place, options) {
    const name = nameInTable(place);
    if (name === undefined) return undefined;
    const bytes = Buffer.from(table[name], "base64");
    const encoding = typeof options === "string" ? options : options?.encoding;
    return encoding ? bytes.toString(encoding) : bytes;
  }

  const { readFileSync } = fs;
  const { readFile } = fs.promises;
  fs.readFileSync = (place, options) => read(place, options) ?? readFileSync(place, options);
  fs.promises.readFile = async (place, options) => read(place, options) ?? readFile(place, options);

  // Each new thread gets a copy of this, so the bundle that runs here is left out.
  const { [entry]: source, ...forWorkers } = table;
  threads.setEnvironmentData("lake-cache files", threads.isMainThread ? forWorkers : table);
  threads.Worker = class extends threads.Worker {
    constructor(place, options) {
      const name = nameInTable(place);
      const files = 'require("node:worker_threads").getEnvironmentData("lake-cache files")';
      if (name === undefined) super(place, options);
      else super(`(${runFromTable})(require, ${JSON.stringify(name)}, ${files})`, { ...options, eval: true });
    }
  };

  const parameters = ["require", "module", "exports", "__packageRoot"];
  const module = { exports: {} };
  const run = require("node:vm").compileFunction(source, parameters, { filename: join(root, entry) });
  run(require, module, module.exports, root);
}
