import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { test } from "node:test";
import { validateAction, validateWorkflow } from "@action-validator/core";
import { parse } from "yaml";
import { needs } from "../support/needs.js";

const inCheckout = (path) => new URL(`../../${path}`, import.meta.url);
const read = (path) => readFileSync(inCheckout(path), "utf8");
const ownWorkflows = readdirSync(inCheckout(".github/workflows")).map((name) => `.github/workflows/${name}`);
const workflows = [...ownWorkflows, "deploy/ci/github.yml", "deploy/ci/github-shared.yml"];
const steps = workflows.flatMap((path) => Object.values(parse(read(path)).jobs).flatMap((job) => job.steps));

test("action.yml fits GitHub's schema", () => {
  // The validator's copy of the schema is older than the runner's Node 24.
  assert.deepEqual(validateAction(read("action.yml").replace("using: node24", "using: node20")).errors, []);
});

for (const path of workflows) {
  test(`${path} fits GitHub's schema`, () => assert.deepEqual(validateWorkflow(read(path)).errors, []));
}

test("GitHub's own actions are of versions that run on Node 24, since runners have no Node 20", () => {
  const firstOnNode24 = { cache: 5, checkout: 5, "setup-node": 5, "upload-artifact": 6, "download-artifact": 7 };
  const used = steps.map(({ uses }) => /^actions\/(.*)@v(\d+)$/.exec(uses ?? "")).filter(Boolean);
  assert.ok(used.length > 0);
  for (const [uses, name, major] of used) assert.ok(Number(major) >= firstOnNode24[name], uses);
});

test("no expression is pasted into a script", () => {
  assert.deepEqual(
    steps.filter(({ run }) => run?.includes("${{")),
    [],
  );
});

test("every script passes shellcheck", needs({ shellcheck: "shellcheck" }), () => {
  const { before_script, script } = parse(read("deploy/ci/gitlab.yml")).build;
  for (const input of [[...before_script, ...script].join("\n"), ...steps.flatMap(({ run }) => run ?? [])]) {
    const { status, stdout } = spawnSync("shellcheck", ["--shell=bash", "-"], { input, encoding: "utf8" });
    assert.equal(status, 0, stdout);
  }
});

test("the example gives the Action only inputs that it has, and the docs list them all", () => {
  const inputs = Object.keys(parse(read("action.yml")).inputs);
  const given = Object.keys(steps.find(({ uses }) => uses?.includes("/lake-cache@")).with);
  for (const name of given) assert.ok(inputs.includes(name), name);
  for (const name of inputs) assert.ok(read("docs/ci.md").includes(`| \`${name}\` |`), name);
});
