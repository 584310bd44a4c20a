// Installs the package outside the checkout, in each way that the docs give. It works on a copy of the sources.
import assert from "node:assert/strict";
import { cpSync, existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { before, describe, test } from "node:test";
import { fileURLToPath, pathToFileURL } from "node:url";
import { createMachine, startProgram, startServer } from "../support/commands.js";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { build, commitAll, copyProject, git, wouldRebuild, writeProject } from "../support/stand-in-lake/index.js";
import { createJob } from "../workflows/run-action.js";
import { npmEnvironment, run, usesRegistry } from "./npm.js";

const checkout = fileURLToPath(new URL("../..", import.meta.url));

/** An old release that the AWS SDK's range allows. An install that resolves the range afresh gets a newer one. */
const CANARY = { path: "node_modules/tslib", version: "2.6.2" };

const API_USER = `import { computeKeys, get, put } from "lake-cache";

const [cwd] = process.argv.slice(2);
const keys: string[] = (await computeKeys({ cwd })).modules.map((module) => module.key);
const restored: number = (await get({ cwd })).restored;
const present: number = (await put({ cwd })).present;
console.log(JSON.stringify({ keys: keys.length, restored, present }));

// @ts-expect-error: proves that the options are typed.
export const misuse = () => get({ cwd: 1 });
`;

describe("the installed package", usesRegistry, () => {
  let sources;
  let packed;
  let actionStep;

  before(async () => {
    sources = copySources();
    // The Action installs and builds in its checkout, which leaves the copy ready to be packed.
    const project = writeProject({ modules: { Demo: [] } });
    const server = await startServer();
    const inputs = { url: server.url, token: server.token, strict: "true" };
    actionStep = await createJob(project, inputs, { checkout: sources, env: npmEnvironment() }).main();
    await server.stop();
    assert.equal(actionStep.status, 0, actionStep.log);
    // npm 11 prints a list, and npm 12 an object.
    [packed] = Object.values(JSON.parse(await run(sources, "npm", "pack", "--json")));
  });

  test("the Action runs from a checkout in which nothing was installed", () => {
    assert.match(actionStep.log, /::group::Install lake-cache/);
    assert.deepEqual(actionStep.outputs, { restored: "0", missed: "1", "saved-seconds": "" });
  });

  test("holds the built code, the files that it reads and a licence, and nothing else of ours", () => {
    const ours = packed.files.map(({ path }) => path).filter((path) => !path.startsWith("node_modules/"));
    // npm adds the README by itself.
    const outsideDist = ours.filter((path) => !path.startsWith("dist/") && path !== "README.md").sort();
    assert.deepEqual(outsideDist, [
      "LICENSE",
      "deploy/ci/github-shared.yml",
      "deploy/ci/github.yml",
      "deploy/ci/gitlab.yml",
      "openapi.yaml",
      "package.json",
    ]);
    const isNeeded = (path) => /^dist\/(clients?|protocol|server)\/.*(\.c?js|\.d\.ts|\.wasm|\/assets\/.*)$/.test(path);
    const surplus = ours.filter((path) => path.startsWith("dist/") && !isNeeded(path));
    assert.deepEqual(surplus, []);
  });

  const origins = {
    "from the tarball": () => [join(sources, packed.filename)],
    "from a git URL": () => ["--allow-git=all", `git+${pathToFileURL(sources)}`],
  };
  for (const [origin, spec] of Object.entries(origins)) {
    test(origin, async (t) => {
      const user = writeFiles(scratchDir(), { "package.json": '{ "type": "module" }', "use.ts": API_USER });
      await run(user, "npm", "install", ...spec());
      const command = (name) => [join(user, "node_modules/.bin", name)];
      const server = await startServer({ command: command("lake-cache-server") });
      t.after(() => server.stop());
      const newMachine = () => createMachine({ server, command: command("lake-cache") });
      const project = writeProject({ modules: { "Demo.A": [], "Demo.B": ["Demo.A"] } });
      build(project);

      await t.test("both commands do the main job", async () => {
        assert.equal((await newMachine().json(project, ["put"])).uploaded, 2);
        const copy = copyProject(project);
        assert.equal((await newMachine().json(copy, ["get"])).restored, 2);
        assert.deepEqual(wouldRebuild(copy), []);
      });

      await t.test("the API type-checks and runs", async () => {
        const tsc = [process.execPath, join(checkout, "node_modules/typescript/bin/tsc")];
        const nodeTypes = ["--types", "node", "--typeRoots", join(checkout, "node_modules/@types")];
        await run(user, ...tsc, "--strict", "--module", "nodenext", "--target", "es2022", ...nodeTypes, "use.ts");
        const program = [process.execPath, "use.js", copyProject(project)];
        const { stdout, stderr } = await startProgram(program, { cwd: user, env: newMachine().env }).done;
        assert.equal(stdout, `${JSON.stringify({ keys: 2, restored: 2, present: 2 })}\n`, stderr);
      });

      await t.test("the AWS SDK and all it needs are the lockfile's releases", () => {
        const locked = readJson(join(sources, "package-lock.json")).packages;
        const sdk = Object.keys(locked).filter((path) =>
          /^node_modules\/@(aws|aws-sdk|aws-crypto|smithy)\//.test(path),
        );
        assert.ok(sdk.length > 3);
        for (const path of [CANARY.path, ...sdk]) {
          const places = [join(user, "node_modules/lake-cache", path), join(user, path)];
          assert.equal(readJson(join(places.find(existsSync), "package.json")).version, locked[path].version, path);
        }
      });

      await t.test("no development tool comes along", () => {
        const installed = readdirSync(join(user, "node_modules"), { recursive: true });
        const tools = installed.filter((path) => /(^|node_modules\/)(typescript|assemblyscript|@biomejs)$/.test(path));
        assert.deepEqual(tools, []);
      });
    });
  }
});

/** A git repository of the sources as they are now, with the canary in its lockfile. */
function copySources() {
  const copy = scratchDir();
  const files = git(checkout, "ls-files", "-z", "--cached", "--others", "--exclude-standard").split("\0");
  for (const file of files.filter((name) => name !== "" && existsSync(join(checkout, name)))) {
    cpSync(join(checkout, file), join(copy, file));
  }
  const lockfile = readJson(join(copy, "package-lock.json"));
  Object.assign(lockfile.packages[CANARY.path], { version: CANARY.version, integrity: undefined });
  writeFileSync(join(copy, "package-lock.json"), JSON.stringify(lockfile, null, 2));
  commitAll(copy);
  return copy;
}

const readJson = (path) => JSON.parse(readFileSync(path, "utf8"));
