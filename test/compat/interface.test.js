// Programs written against the released version keep working. Each test asks both versions the same, and compares.
import assert from "node:assert/strict";
import { once } from "node:events";
import { mkdirSync, readdirSync, symlinkSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { test } from "node:test";
import { parse } from "yaml";
import { startProgram } from "../support/commands.js";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { build, copyProject, editModule, resolveDeps, writeProject } from "../support/stand-in-lake/index.js";
import { assertNoneLost, assertSameValues, fieldsOf } from "./compare.js";
import { apiOf, withMirror } from "./released-api.js";
import { released, today } from "./versions.js";

const CHAIN = { "Demo.A": [], "Demo.B": ["Demo.A"], "Demo.C": ["Demo.B"] };
const onBoth = (ask) => Promise.all([released, today].map(ask));

test("keys", async () => {
  const dependencies = [
    { type: "git", name: "far", modules: { "Far.X": [] } },
    { type: "path", name: "near", lakefile: "lean", modules: { "Near.Y": [] } },
  ];
  const descriptions = [
    { lean: "4.2.0", modules: CHAIN },
    { lean: "4.20.0", modules: CHAIN, lakefile: "lean", srcDir: "src", leanOptions: { autoImplicit: false } },
    { lean: "4.24.0", modules: { "Demo.A": ["Far.X", "Near.Y"], "Demo.«B c»": ["Demo.A"] }, dependencies },
    {
      lean: "4.33.0",
      modules: {
        "Demo.A": { isModule: true, body: "-- Windows\r\n" },
        "Demo.B": { isModule: true, imports: ["public meta import Demo.A"] },
        "Demo.Text": { body: 'def text := include_str "text.txt"' },
      },
      files: { "Demo/text.txt": "included" },
    },
  ];
  for (const description of descriptions) {
    const dir = writeProject(description);
    resolveDeps(dir);
    const [before, now] = await onBoth(async (version) => (await version.machine().json(dir, ["keys"])).modules);
    assert.ok(before.length >= Object.keys(description.modules).length);
    const lines = (modules) => modules.map((each) => `${each.package} ${each.module} ${each.key}`);
    assertNoneLost(lines(before), lines(now), `keys for Lean ${description.lean}`);
  }
});

for (const program of Object.keys(released.manifest.bin)) {
  test(`the commands, flags, choices and variables in the help of ${program}`, async () => {
    async function compare(words) {
      const [before, now] = await onBoth(async (version) => readHelp(await version.run(program, [...words, "--help"])));
      assertNoneLost(before.names, now.names, `names in \`${[program, ...words].join(" ")} --help\``);
      for (const command of before.commands) await compare([...words, command]);
    }
    await compare([]);
  });
}

test("the client's variables", async (t) => {
  const server = await released.serve(t);
  const dir = writeProject({ modules: CHAIN });
  build(dir);
  await released.machine({ server }).json(dir, ["put"]);

  /** Each returns something truthy, which shows that the variable was read. */
  const probes = {
    async LAKE_CACHE_HOME(machine) {
      await machine.json(copyProject(dir), ["get"]);
      return readdirSync(machine.env.LAKE_CACHE_HOME).length > 0;
    },
    async LAKE_CACHE_CONFIG_HOME(machine) {
      await machine.run(dir, ["login", "--token", server.token]);
      return readdirSync(machine.env.LAKE_CACHE_CONFIG_HOME).includes("logins.json");
    },
    async LAKE_CACHE_OIDC_AUDIENCE(machine) {
      let audience;
      const issuer = createServer((request, response) => {
        audience = new URL(request.url, server.url).searchParams.get("audience");
        response.end(JSON.stringify({ value: server.token }));
      });
      await once(issuer.listen(0, "127.0.0.1"), "listening");
      t.after(() => issuer.close());
      await machine.run(copyProject(dir), ["get"], {
        LAKE_CACHE_TOKEN: undefined,
        LAKE_CACHE_OIDC_AUDIENCE: "ours",
        ACTIONS_ID_TOKEN_REQUEST_URL: `http://127.0.0.1:${issuer.address().port}/?a=b`,
        ACTIONS_ID_TOKEN_REQUEST_TOKEN: "job",
      });
      return audience === "ours";
    },
  };
  async function refusalOfNonsense(machine, name) {
    const { status, stdout } = await machine.run(copyProject(dir), ["get", "--strict", "--json"], { [name]: "?!" });
    return status !== 0 && `${status} ${JSON.parse(stdout).error.code}`;
  }

  const names = [...released.text("docs/client.md").matchAll(/^\| `(LAKE_CACHE_\w+)`/gm)].map(([, name]) => name);
  assertNoneLost(Object.keys(probes), names, "documented variables");
  for (const name of names) {
    const [before, now] = await onBoth((version) =>
      (probes[name] ?? refusalOfNonsense)(version.machine({ server }), name),
    );
    assert.ok(before, `the probe of ${name} shows nothing`);
    assert.equal(now, before, name);
  }
});

test("the exit status and JSON fields of every command", async (t) => {
  const [before, now] = await onBoth(async (version) => {
    const server = await version.serve(t);
    const machine = version.machine({ server });
    const dir = writeProject({
      modules: { ...CHAIN, "Demo.OnFar": ["Far.X"] },
      dependencies: [{ type: "git", name: "far", modules: { "Far.X": [] } }],
    });
    const [fresh, edited] = [copyProject(dir), copyProject(dir)];
    build(dir);
    editModule(edited, "Demo.B", "def more : Nat := 2");
    const lines = [];
    function note(name, { status, stdout }) {
      const value = JSON.parse(stdout);
      lines.push(`${name}: exits with ${status}`, ...fieldsOf(value, name));
      return value;
    }
    const ask = async (cwd, line, ...more) =>
      note(line, await machine.run(cwd, [...line.split(" "), ...more, "--json"]));

    await ask(dir, "put");
    await ask(fresh, "status");
    await ask(edited, "get");
    await ask(edited, "put -v");
    await ask(edited, "why Demo.A");
    await ask(edited, "why Demo.C");
    await ask(edited, "why Demo.Absent");
    const manager = ["keys", "doctor", "keygen", "config lake", "config mathlib", "cache create more --max-size 1GB"];
    for (const line of [...manager, "cache list", "pin v1", "pin --list", "pin v1 --remove"]) await ask(dir, line);
    const { id } = await ask(dir, "token create --permission write --scope a --cache more --expires 1d --label a");
    await ask(dir, "token list");
    await ask(dir, "token revoke", id);
    for (const command of ["gc", "verify", "reindex"]) {
      note(command, await version.run("lake-cache-server", [command, "--json", "--data-dir", server.dataDir]));
    }
    await ask(dir, "purge --module Demo.A");
    await ask(dir, "clean --all");
    await server.stop();
    await ask(fresh, "get -v");
    return lines;
  });
  assertNoneLost(before, now, "JSON fields");
});

test("routes and metrics", async (t) => {
  const [before, now] = await onBoth(async (version) => {
    const api = apiOf(await version.serve(t, { args: await withMirror(t) }));
    await api.fill();
    return { routes: await api.describeRoutes(), metrics: await api.describeMetrics() };
  });
  assertNoneLost(before.routes, now.routes, "replies");
  assertNoneLost(before.metrics, now.metrics, "metrics");
});

test("the Action's inputs and outputs", async () => {
  const [before, now] = await onBoth((version) => {
    const action = parse(version.text("action.yml"));
    return ["inputs", "outputs"].flatMap((kind) => Object.keys(action[kind]).map((name) => `${kind}.${name}`));
  });
  assertNoneLost(before, now, "names in action.yml");
});

test("the package's exports do the same work", async (t) => {
  const program = `
    import * as exported from "lake-cache";
    const [built, cwd] = process.argv.slice(2);
    const results = {
      keys: await exported.computeKeys({ cwd: built }),
      put: await exported.put({ cwd: built }),
      get: await exported.get({ cwd, targets: ["Demo.B"], strict: true }),
    };
    const error = await exported.get({ cwd, targets: ["Demo.Absent"] }).catch((error) => error);
    const failure = { isOurs: error instanceof exported.LakeCacheError, code: error.code, hint: typeof error.hint };
    console.log(JSON.stringify({ names: Object.keys(exported), results, failure }));`;
  const dir = writeProject({ modules: CHAIN });
  build(dir);
  const [before, now] = await onBoth(async (version) => {
    const { env } = version.machine({ server: await version.serve(t) });
    const cwd = writeFiles(scratchDir(), { "main.mjs": program });
    mkdirSync(join(cwd, "node_modules"));
    symlinkSync(version.root, join(cwd, "node_modules/lake-cache"), "junction");
    const command = [process.execPath, "main.mjs", dir, copyProject(dir)];
    const { status, stdout, stderr } = await startProgram(command, { cwd, env }).done;
    assert.equal(status, 0, stderr);
    return JSON.parse(stdout);
  });
  assertNoneLost(before.names, now.names, "exports");
  assertNoneLost(fieldsOf(before.results, ""), fieldsOf(now.results, ""), "fields of results");
  assertSameValues(before.failure, now.failure);
  assertSameValues(before.results.get.modules, now.results.get.modules);
  assertNoneLost(Object.keys(released.manifest.exports), Object.keys(today.manifest.exports), "entry points");
});

test("the package's types still fit the released ones", async () => {
  const declared = released.text(released.manifest.exports["."].types);
  const names = [...declared.matchAll(/\{(.*?)\}/g)].flatMap(([, list]) => list.match(/\w+(?=,| $)/g));
  assertNoneLost(["get", "GetOptions"], names, "declarations");
  const options = names.filter((name) => name.endsWith("Options"));
  // By path, because TypeScript takes two installed packages of one name and version to be the same.
  const entry = ({ root, manifest }) => JSON.stringify(join(root, manifest.exports["."].default));
  const source = [
    `import * as before from ${entry(released)};`,
    `import * as now from ${entry(today)};`,
    `export type { ${names.join(", ")} } from ${entry(today)};`,
    "export const fits: typeof before = now;",
    // An option that is gone would pass the line above.
    ...options.map((name) => `export type Kept${name} = Pick<now.${name}, keyof before.${name}>;`),
  ];
  const cwd = writeFiles(scratchDir(), { "main.mts": source.join("\n") });
  const modules = join(today.root, "node_modules");
  const flags = ["--noEmit", "--strict", "--skipLibCheck", "--module", "nodenext", "--types", "node", "--typeRoots"];
  const command = [
    process.execPath,
    join(modules, "typescript/bin/tsc"),
    ...flags,
    join(modules, "@types"),
    "main.mts",
  ];
  const { status, stdout, stderr } = await startProgram(command, { cwd }).done;
  assert.equal(status, 0, stdout + stderr);
});

/** The subcommands, and all the names that a script could use. */
function readHelp({ status, stdout, stderr }) {
  assert.equal(status, 0, stderr);
  const text = stdout.split(/^Examples?:/m)[0];
  const all = (pattern) => [...text.matchAll(pattern)].map(([, found]) => found);
  const isGroup = /^Usage:.*\[command\]/.test(text);
  const commands = isGroup ? all(/^ {2}([a-z][\w|-]*)/gm).filter((name) => name !== "help") : [];
  const flags = all(/^ {2}((?:-\w, )?--[\w-]+(?: [<[])?)/gm).flatMap((flag) => flag.split(", "));
  const choices = all(/choices:((?:\s+"[^"]+",?)+)/g).flatMap((list) => list.match(/"[^"]+"/g));
  return {
    commands: commands.map((name) => name.split("|")[0]),
    names: [...commands.flatMap((name) => name.split("|")), ...flags, ...choices, ...all(/\b(LAKE_CACHE_\w*[A-Z])\b/g)],
  };
}
