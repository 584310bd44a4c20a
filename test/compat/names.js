// The names that a version offers to scripts and programs, found by asking it. `names/` holds those that were released.
// At a release, `node test/compat/names.js` adds today's to them. With a released commit, it adds that commit's.
import assert from "node:assert/strict";
import { once } from "node:events";
import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import SwaggerParser from "@apidevtools/swagger-parser";
import { parse } from "yaml";
import { startProgram } from "../support/commands.js";
import { scratchDir, writeFiles } from "../support/scratch.js";
import { build, copyProject, editModule, writeProject } from "../support/stand-in-lake/index.js";
import { apiOf, routesOf, withMirror } from "./api.js";
import { fieldsOf } from "./compare.js";
import { release, today } from "./versions.js";

const CHAIN = { "Demo.A": [], "Demo.B": ["Demo.A"], "Demo.C": ["Demo.B"] };

/** By the name of its file in `names/`. Each takes a version and a test, and gives lines. */
export const SURFACES = { commands, variables, json, requests, replies, metrics, action, exports };

const snapshotPath = (surface) => new URL(`names/${surface}.txt`, import.meta.url);

export const releasedNames = (surface) => readFileSync(snapshotPath(surface), "utf8").trimEnd().split(/\r?\n/);

/** The subcommands, flags, choices and variables in the help of both programs. */
async function commands(version) {
  async function namesBelow(program, ...words) {
    const { subcommands, names } = readHelp(await version.run(program, [...words, "--help"]));
    const lines = names.map((name) => `${[program, ...words].join(" ")}: ${name}`);
    for (const command of subcommands) lines.push(...(await namesBelow(program, ...words, command)));
    return lines;
  }
  return (await Promise.all(Object.keys(version.manifest.bin).map((program) => namesBelow(program)))).flat();
}

function readHelp({ status, stdout, stderr }) {
  assert.equal(status, 0, stderr);
  const text = stdout.split(/^Examples?:/m)[0];
  const all = (pattern) => [...text.matchAll(pattern)].map(([, found]) => found);
  const isGroup = /^Usage:.*\[command\]/.test(text);
  const commands = isGroup ? all(/^ {2}([a-z][\w|-]*)/gm).filter((name) => name !== "help") : [];
  const flags = all(/^ {2}((?:-\w, )?--[\w-]+(?: [<[])?)/gm).flatMap((flag) => flag.split(", "));
  const choices = all(/choices:((?:\s+"[^"]+",?)+)/g).flatMap((list) => list.match(/"[^"]+"/g));
  return {
    subcommands: commands.map((name) => name.split("|")[0]),
    names: [
      ...commands.flatMap((name) => name.split("|")),
      ...flags.map((flag) => flag.replace(/ <$/, " VALUE").replace(/ \[$/, " [VALUE]")),
      ...choices,
      ...all(/\b(LAKE_CACHE_\w*[A-Z])\b/g),
    ],
  };
}

/** The client's documented variables, each with what shows that it is read, and the fields of lake-cache.toml. */
async function variables(version, t) {
  const server = await version.serve(t);
  const dir = writeProject({ modules: CHAIN });
  build(dir);
  await version.machine({ server }).json(dir, ["put"]);

  const probes = {
    async LAKE_CACHE_HOME(machine) {
      await machine.json(copyProject(dir), ["get"]);
      return readdirSync(machine.env.LAKE_CACHE_HOME).length > 0 && "holds the local store";
    },
    async LAKE_CACHE_CONFIG_HOME(machine) {
      await machine.run(dir, ["login", "--token", server.token]);
      return readdirSync(machine.env.LAKE_CACHE_CONFIG_HOME).includes("logins.json") && "holds logins.json";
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
      return audience === "ours" && "is sent to the issuer";
    },
  };
  async function refusalOfNonsense(machine, name) {
    const { status, stdout } = await machine.run(copyProject(dir), ["get", "--strict", "--json"], { [name]: "?!" });
    return status !== 0 && `nonsense exits with ${status}, ${JSON.parse(stdout).error.code}`;
  }

  const lines = [];
  for (const [, name] of version.text("docs/client.md").matchAll(/^\| `(LAKE_CACHE_\w+)`/gm)) {
    const effect = await (probes[name] ?? refusalOfNonsense)(version.machine({ server }), name);
    if (effect) lines.push(`${name}: ${effect}`);
  }
  // The refusal of an unknown field lists the known ones.
  writeFiles(dir, { "lake-cache.toml": "nothing-like-any = 1\n" });
  const { hint } = JSON.parse((await version.machine().run(dir, ["keys", "--json"])).stdout).error;
  const fields = /^The fields are (.*)\.$/.exec(hint)[1].split(", ");
  return [...lines, ...fields.map((field) => `lake-cache.toml: ${field}`)];
}

/** The exit status and the JSON fields of every command. */
async function json(version, t) {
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
  const ask = async (cwd, line, ...more) => note(line, await machine.run(cwd, [...line.split(" "), ...more, "--json"]));

  await ask(dir, "put --scope pr-1");
  await ask(dir, "put");
  await ask(fresh, "status");
  await ask(edited, "get");
  await ask(edited, "put -v");
  await ask(edited, "why Demo.A");
  await ask(edited, "why Demo.C");
  await ask(edited, "why Demo.Absent");
  const settings = ["keys", "doctor", "keygen", "config lake", "config mathlib"];
  const caches = ["cache create more --max-size 1GB", "cache set more --public", "cache list", "cache usage"];
  const pins = ["pin v1", "pin --list", "pin v1 --remove"];
  for (const line of [...settings, ...caches, ...pins, "scope list", "audit"]) await ask(dir, line);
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
}

/** What openapi.yaml lets a caller send, and the codes of errors. The API's tests hold the server to that file. */
async function requests(version) {
  const spec = await SwaggerParser.dereference(parse(version.text("openapi.yaml")));
  const fieldsIn = (schema = {}, path = "") => [
    ...Object.entries(schema.properties ?? {}).flatMap(([name, field]) => [
      `${path}.${name}`,
      ...fieldsIn(field, `${path}.${name}`),
    ]),
    ...(schema.items ? fieldsIn(schema.items, `${path}[]`) : []),
  ];
  const lines = routesOf(version).flatMap((route) => {
    const [method, path] = route.split(" ");
    const { parameters = [], requestBody } = spec.paths[path][method.toLowerCase()];
    const named = [...(spec.paths[path].parameters ?? []), ...parameters].filter((each) => each.in !== "path");
    const body = fieldsIn(requestBody?.content["application/json"]?.schema, "body");
    return [route, ...[...named.map((each) => `${each.in} ${each.name}`), ...body].map((name) => `${route}: ${name}`)];
  });
  return [...lines, ...Object.keys(spec["x-error-codes"]).map((code) => `error: ${code}`)];
}

async function replies(version, t) {
  return (await filledServer(version, t)).describeRoutes();
}

async function metrics(version, t) {
  const api = await filledServer(version, t);
  await api.describeRoutes();
  return api.describeMetrics();
}

async function filledServer(version, t) {
  const api = await apiOf(await version.serve(t, { args: await withMirror(t) }), version);
  await api.fill();
  return api;
}

function action(version) {
  const definition = parse(version.text("action.yml"));
  return ["inputs", "outputs"].flatMap((kind) => Object.keys(definition[kind]).map((name) => `${kind}.${name}`));
}

/** What a program that imports the package gets. */
async function exports(version, t) {
  const program = `
    import * as exported from "lake-cache";
    const [built, cwd] = process.argv.slice(2);
    const results = {
      keys: await exported.computeKeys({ cwd: built }),
      put: await exported.put({ cwd: built }),
      get: await exported.get({ cwd, targets: ["Demo.B"], strict: true }),
    };
    const error = await exported.get({ cwd, targets: ["Demo.Absent"] }).catch((error) => error);
    const failure = [error instanceof exported.LakeCacheError && "LakeCacheError", error.code, typeof error.hint];
    console.log(JSON.stringify({ names: Object.keys(exported), results, failure }));`;
  const dir = writeProject({ modules: CHAIN });
  build(dir);
  const { env } = version.machine({ server: await version.serve(t) });
  const cwd = writeFiles(scratchDir(), { "main.mjs": program });
  mkdirSync(join(cwd, "node_modules"));
  symlinkSync(version.root, join(cwd, "node_modules/lake-cache"), "junction");
  const command = [process.execPath, "main.mjs", dir, copyProject(dir)];
  const { status, stdout, stderr } = await startProgram(command, { cwd, env }).done;
  assert.equal(status, 0, stderr);
  const { names, results, failure } = JSON.parse(stdout);
  return [
    ...Object.keys(version.manifest.exports).map((name) => `entry point: ${name}`),
    ...names.map((name) => `export: ${name}`),
    ...fieldsOf(results, "results"),
    `get of Demo.B restores: ${results.get.modules.restored.join(", ")}`,
    `get of Demo.Absent throws: ${failure.join(", ")}`,
  ];
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const version = process.argv[2] ? release(process.argv[2]) : today;
  const cleanUps = [];
  for (const [surface, find] of Object.entries(SURFACES)) {
    const before = existsSync(snapshotPath(surface)) ? releasedNames(surface) : [];
    const found = await find(version, { after: (cleanUp) => cleanUps.push(cleanUp) });
    writeFileSync(snapshotPath(surface), `${[...new Set([...before, ...found])].sort().join("\n")}\n`);
  }
  for (const cleanUp of cleanUps) await cleanUp();
}
