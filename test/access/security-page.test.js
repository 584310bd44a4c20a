import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { LIMITS } from "#protocol/limits.js";
import { parseOidcConfig } from "#server/access/oidc/parse-config.js";
import { ruleMatches } from "#server/access/oidc/rule.js";
import { AUDIENCE, MAIN_PUSH, mergeQueue, pullRequest, sampleCommit } from "./issuer.js";

const page = readFileSync(new URL("../../docs/security.md", import.meta.url), "utf8");

test("the OIDC rules that docs/security.md points to do what it says", () => {
  const pages = ["guide/ci.md", "ci.md"].map((path) => readFileSync(new URL(`../../docs/${path}`, import.meta.url)));
  const examples = [...pages.join("\n").matchAll(/```toml([^`]+)```/g)].map((match) => match[1]);
  const { rules } = parseOidcConfig(examples.join(""), AUDIENCE);
  function outcome(iss, claims) {
    const rule = rules.find((each) => ruleMatches(each, { iss, aud: AUDIENCE, ...claims }));
    return rule?.scope ?? rule?.permission;
  }
  const github = (claims) => outcome("https://token.actions.githubusercontent.com", { ...MAIN_PUSH, ...claims });
  assert.equal(github({}), "trusted");
  assert.equal(github(pullRequest(7)), "pr-{ref}");
  assert.equal(github(mergeQueue(sampleCommit("queued"))), "queue-{sha}");
  assert.equal(github({ event_name: "pull_request_target" }), "read");
  assert.equal(github({ repository: "evil/proofs" }), undefined);

  const main = { project_path: "acme/proofs", ref: "main", ref_path: "refs/heads/main", ref_protected: "true" };
  assert.equal(outcome("https://gitlab.com", { ...main, pipeline_source: "push" }), "trusted");
  assert.equal(outcome("https://gitlab.com", { ...main, pipeline_source: "merge_request_event" }), "branch-{ref_path}");
});

test("the OIDC rules in the pages on CI are accepted", () => {
  for (const path of ["../../docs/guide/ci.md", "../../docs/ci.md"]) {
    const [, example] = /```toml([^`]+)```/.exec(readFileSync(new URL(path, import.meta.url), "utf8"));
    assert.equal(parseOidcConfig(example, AUDIENCE).problems, undefined, path);
  }
});

test("docs/security.md states the limits that the server has", () => {
  const rows = {
    "One archive": "archiveBytes",
    "One upload": "uploadBytes",
    "in a batch": "batchItems",
    "in a pin": "keysPerPin",
    "after gzip": "jsonBytes",
    "JSON depth": "jsonDepth",
    "One entry": "entryBytes",
    "in one entry": "jsonValues",
    "entry's imports": "importsPerEntry",
    "untraced files or libraries": "readsPerEntry",
    "pinned packages": "pinsPerEntry",
    "in one scope": "entriesPerKey",
  };
  for (const [label, name] of Object.entries(rows)) {
    const stated = name.endsWith("Bytes") ? `${LIMITS[name] / 2 ** 20} MiB` : LIMITS[name].toLocaleString("en");
    assert.ok(page.includes(`${label} | ${stated} |`), `${label} should be ${stated}`);
  }
});
