// Node takes longer to load the client's hundred ES modules than a quick command takes to run. As one CommonJS file
// they load in a fraction of that, and each still runs only when it is first imported.
import { readFileSync } from "node:fs";
import { dirname, posix, relative, sep } from "node:path";
import { build } from "esbuild";

/** Writes `X.js` and our modules that it imports as `X.cjs`. WebAssembly and dependencies stay where they are. */
export async function bundleClient(entry) {
  await build({
    entryPoints: [entry],
    outfile: entry.replace(/\.js$/, ".cjs"),
    bundle: true,
    packages: "external",
    platform: "node",
    format: "cjs",
    target: "node20",
    logLevel: "warning",
    plugins: [keepModuleUrls(dirname(entry))],
  });
}

/** Modules find files beside them through `import.meta.url`, so it must still name the module and not the bundle. */
function keepModuleUrls(bundleFolder) {
  return {
    name: "keep-module-urls",
    setup(bundler) {
      bundler.onLoad({ filter: /\.js$/ }, ({ path }) => {
        const fromBundle = JSON.stringify(posix.join(...relative(bundleFolder, path).split(sep)));
        const url = `new URL(${fromBundle}, require("node:url").pathToFileURL(__filename)).href`;
        return { contents: readFileSync(path, "utf8").replaceAll("import.meta.url", url) };
      });
    },
  };
}
