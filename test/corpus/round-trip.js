import { existsSync, readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { join, relative } from "node:path";
import { RECORDS_FILE } from "#client/checkout/records.js";
import { outputPath, outputStems } from "#client/lake/outputs.js";
import { readDepHash } from "../builds/read-dep-hash.js";
import { createMachine, startServer } from "../support/commands.js";
import { writeFiles } from "../support/scratch.js";
import { copyTree } from "./copy-tree.js";

const MACHINE_PATH = /\/(Users|home|root)\/|\b[A-Za-z]:\\\\|\.elan/;

/** `put` with `flags`, then `get` in a copy with no build folders. Returns `{ modules, files, skipped, problems }`. */
export async function roundTrip({ workspace, modules }, env, flags) {
  const { root } = workspace;
  const buildFolders = workspace.packages.flatMap(({ libDir, irDir }) => [libDir, irDir]);
  const copy = copyTree(root, buildFolders);
  const inCopy = (path) => join(copy, relative(root, path));
  // A tree in another repository has lost its dependencies' own, and `get` serves only a checkout that is at its pin.
  for (const { git } of workspace.packages) {
    if (git && !existsSync(join(git.dir, ".git"))) writeFiles(inCopy(git.dir), { ".git/HEAD": git.rev });
  }
  const server = await startServer();
  try {
    const [uploader, downloader] = [1, 2].map(() => createMachine({ server, lake: "none", env }));
    // Other tools brought some of these builds, so each package is vouched for.
    const vouching = workspace.packages.flatMap(({ name }) => ["--package", name]);
    const put = await uploader.json(root, ["put", ...vouching, ...flags]);
    const get = await downloader.json(copy, ["get", "--strict", ...vouching]);
    const again = await downloader.json(copy, ["put", ...vouching, ...flags]);

    const problems = [];
    const expect = (holds, problem) => holds || problems.push(problem);
    const [skipped, missed] = [put.skipped, get.missed].map((list) => new Map(list.map((it) => [idOf(it), it])));
    const sent = modules.filter((module) => !skipped.has(`${module.package.name}/${module.name}`));
    expect(put.uploaded + put.present === sent.length, "some modules were neither uploaded nor skipped");
    expect(get.restored + get.unconfirmed === sent.length, `${sent.length} were sent, and ${get.restored} restored`);
    expect(again.uploaded === 0 && again.present === sent.length, "a put of the restored modules differs");
    for (const [id, { unneeded }] of skipped) {
      expect(unneeded || missed.get(id)?.reason, `${id} was skipped, and get gave no reason`);
    }
    for (const { module, reason } of put.skipped) expect(reason, `${module} was skipped without a reason`);

    for (const module of sent) {
      for (const kind of requiredKinds(module)) {
        expect(existsSync(inCopy(outputPath(outputStems(module), kind))), `${module.name} has no .${kind}`);
      }
    }
    const restored = buildFolders.flatMap((folder) => filesUnder(inCopy(folder)));
    for (const path of restored) {
      expect(isFaithful(path, join(root, relative(copy, path))), `${relative(copy, path)} differs`);
    }
    return { modules: sent.length, files: restored.length, skipped: put.skipped, problems };
  } finally {
    await server.stop();
    rmSync(copy, { recursive: true });
  }
}

const idOf = (listed) => `${listed.package}/${listed.module}`;

function requiredKinds(module) {
  return ["olean", "ilean", "c", "trace", ...(module.isModuleFile ? ["olean.server", "olean.private", "ir"] : [])];
}

function filesUnder(folder) {
  if (!existsSync(folder)) return [];
  const paths = readdirSync(folder, { recursive: true }).map((path) => join(folder, path));
  return paths.filter((path) => statSync(path).isFile() && !path.endsWith(RECORDS_FILE));
}

function isFaithful(restored, original) {
  // Where Lake left a `.hash` file, ours must be the same.
  if (!existsSync(original)) return restored.endsWith(".hash");
  if (!restored.endsWith(".trace")) return readFileSync(restored).equals(readFileSync(original));
  const text = readFileSync(restored, "utf8");
  return readDepHash(text) === readDepHash(readFileSync(original, "utf8")) && !MACHINE_PATH.test(text);
}
