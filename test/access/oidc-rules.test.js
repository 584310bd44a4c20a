import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { NAME_PATTERN } from "#protocol/names.js";
import { parseOidcConfig } from "#server/access/oidc/parse-config.js";
import { ruleMatches, scopeFor } from "#server/access/oidc/rule.js";
import { AUDIENCE, githubRules, MAIN_PUSH, pullRequest } from "./issuer.js";

// These tests only parse and match. Nothing is fetched.
const GITHUB = "https://token.actions.githubusercontent.com";

function configWith(settings) {
  const defaults = {
    issuer: `"${GITHUB}"`,
    caches: '"default"',
    permission: '"read"',
    claims: '{ repository = "a/b" }',
  };
  const lines = Object.entries({ ...defaults, ...settings }).filter(([, value]) => value !== undefined);
  return parseOidcConfig(["[[rule]]", ...lines.map((line) => line.join(" = "))].join("\n"), AUDIENCE);
}

const tokenOf = (claims) => ({ iss: GITHUB, aud: AUDIENCE, ...claims });
const trusted = { permission: '"write"', scope: '"trusted"' };

test("a file saved with CRLF reads the same", () => {
  const text = githubRules(GITHUB, "default");
  assert.equal(parseOidcConfig(text).rules.length, 2);
  assert.deepEqual(parseOidcConfig(text.replaceAll("\n", "\r\n")), parseOidcConfig(text));
});

test("adopt is refused where a stranger could write the scope, or commits would share one", () => {
  const adopting = (events, more) => ({
    permission: '"write"',
    scope: '"queue-{sha}"',
    adopt: "true",
    claims: `{ repository = "a/b"${events && `, ${events}`} }`,
    ...more,
  });
  const queue = 'event_name = "merge_group"';
  for (const events of [queue, 'event_name = ["pull_request", "push"]', 'pipeline_source = "merge_request_event"']) {
    assert.equal(configWith(adopting(events)).problems, undefined, events);
  }
  const refused = [
    [adopting(""), /stranger's code/],
    [adopting('event_name = "*"'), /cannot go with event_name \*/],
    [adopting('event_name = ["merge_group", "pull_request_target"]'), /cannot go with event_name pull_request_target,/],
    [adopting('event_name = "workflow_run"'), /cannot go with/],
    [adopting('pipeline_source = "external_pull_request_event"'), /cannot go with/],
    [adopting(queue, { claims: `{ ${queue} }` }), /other people's repositories/],
    [adopting(queue, { scope: '"queue-{ref}"' }), /a scope for each commit/],
    [adopting(queue, { scope: '"trusted"' }), /a scope for each commit/],
    [adopting(queue, { permission: '"read"' }), /a scope for each commit/],
  ];
  for (const [settings, problem] of refused) assert.match(configWith(settings).problems.join(), problem);
});

test("each mistake in the file is named, with its rule", () => {
  const mistakes = [
    [{ claim: "{}" }, /^rule 1: unknown setting claim\. .*claims/],
    [{ caches: undefined }, /^rule 1: caches: is missing/],
    [{ caches: '"Default"' }, /^rule 1: caches: must be 1 to 80/],
    [{ permission: '"admin"' }, /^rule 1: permission: .*"read"\|"write"/],
    [{ permission: '"write"' }, /^rule 1: .*Set scope/],
    [{ scope: '"pr-{ref"' }, /^rule 1: scope: must be a name/],
    [{ issuer: '"http://ci.test"' }, /^rule 1: issuer: must be an https/],
    [{ claims: "{ repository = [] }" }, /^rule 1: claims.repository: must not be an empty list/],
    [{ scope: "trusted" }, /^line 6: /],
    [trusted, /every branch.*claims\.ref =/],
    [{ ...trusted, claims: '{ project_path = "a/b" }' }, /every branch.*claims\.ref_path =/],
    [{ ...trusted, claims: '{ repository = "a/b", ref = "*", event_name = "p*" }' }, /List the events/],
    [{ private_issuer: "true" }, /anybody can get a token/],
  ];
  for (const [settings, message] of mistakes) assert.match(configWith(settings).problems.join("\n"), message);
  assert.match(parseOidcConfig("").problems[0], /\[\[rule\]\]/);
  assert.match(parseOidcConfig(githubRules(GITHUB, "x").replace(/audience.*/, "")).problems[0], /--public-url/);
});

test("a rule must name the owner of the repositories that it admits", () => {
  const open = [
    "{}",
    '{ ref = "refs/heads/main" }',
    '{ repository = "*" }',
    '{ repository = "*/proofs" }',
    '{ repository = "acme*" }',
    '{ repository = ["acme/proofs", "*"] }',
    '{ repository_id = "1*" }',
    '{ sub = "repo:*:ref:refs/heads/main" }',
    '{ job_workflow_ref = "acme/ci/.github/workflows/build.yml@refs/heads/main" }',
  ];
  for (const claims of open) assert.match(configWith({ claims }).problems[0], /other people's repositories/, claims);
  for (const claims of ['{ repository = "acme/*" }', "{ repository_id = 42 }", '{ sub = "repo:acme/proofs:*" }']) {
    assert.equal(configWith({ claims }).rules.length, 1, claims);
  }
  assert.equal(configWith({ issuer: '"https://ci.test"', claims: "{}", private_issuer: "true" }).rules.length, 1);
});

test("a subject names a branch only if its wildcard comes after the ref", () => {
  const withSubject = (subject) => configWith({ ...trusted, claims: `{ sub = "repo:acme/proofs:${subject}" }` });
  assert.match(withSubject("*").problems[0], /every branch/);
  for (const subject of ["ref:refs/heads/main", "ref:refs/tags/*", "environment:*"]) {
    assert.equal(withSubject(subject).rules.length, 1, subject);
  }
});

test("events that handle a stranger's code on main's ref do not write the trusted scope", () => {
  const [main] = parseOidcConfig(githubRules(GITHUB, "default")).rules;
  assert.ok(ruleMatches(main, tokenOf(MAIN_PUSH)));
  for (const event_name of ["pull_request_target", "workflow_run", "issue_comment", "some_future_event", ["push"]]) {
    assert.ok(!ruleMatches(main, tokenOf({ ...MAIN_PUSH, event_name })), String(event_name));
  }
  const deliberate = { ...main, claims: { ...main.claims, event_name: ["workflow_run"] } };
  assert.ok(ruleMatches(deliberate, tokenOf({ ...MAIN_PUSH, event_name: "workflow_run" })));
});

test("a GitLab merge request from a branch called main does not write the trusted scope", () => {
  const claims = '{ project_path = "acme/proofs", ref_path = "refs/heads/main", ref_protected = true }';
  const [rule] = configWith({ ...trusted, issuer: '"https://gitlab.com"', claims }).rules;
  const job = { iss: rule.issuer, project_path: "acme/proofs", ref_path: "refs/heads/main", ref_protected: "true" };
  assert.ok(ruleMatches(rule, tokenOf({ ...job, pipeline_source: "push" })));
  assert.ok(!ruleMatches(rule, tokenOf({ ...job, pipeline_source: "merge_request_event" })));
});

test("patterns match whole values, and only * is special", () => {
  const [rule] = configWith({ claims: '{ repository = "a.b/*", ref = "v*.*.0" }' }).rules;
  const matches = (repository, ref) => ruleMatches(rule, tokenOf({ repository, ref }));
  assert.ok(matches("a.b/c", "v1.2.0"));
  for (const ref of ["v1.0", "xv1.2.0", "v1.2.0x", undefined]) assert.ok(!matches("a.b/c", ref), ref);
  assert.ok(!matches("axb/c", "v1.2.0"));
});

test("a template gives valid scopes that are never trusted and never shared", () => {
  const [rule] = configWith({ permission: '"write"', scope: '"{ref}{actor}"' }).rules;
  const pieces = fc.constantFrom("trusted", "Trusted", "a", "A", "-", "/", "_", "é", "$&", "{actor}", "x".repeat(70));
  const text = fc.array(pieces, { maxLength: 3 }).map((parts) => parts.join(""));
  const owners = new Map();
  const property = fc.property(text, text, (ref, actor) => {
    const scope = scopeFor(rule, tokenOf({ ref, actor }));
    assert.match(scope, NAME_PATTERN);
    assert.notEqual(scope, "trusted");
    assert.deepEqual(owners.get(scope) ?? [ref, actor], [ref, actor]);
    owners.set(scope, [ref, actor]);
  });
  fc.assert(property, { seed: 5, numRuns: 3000 });
});

test("pull requests of one number in two repositories get two scopes, and a token without the claim none", () => {
  const [rule] = configWith({ claims: '{ repository = "acme/*" }', scope: '"pr-{ref}"' }).rules;
  const ours = scopeFor(rule, tokenOf(pullRequest(7)));
  assert.match(ours, /^pr-refs-pull-7-merge-[0-9a-f]{20}$/);
  assert.notEqual(scopeFor(rule, tokenOf({ ...pullRequest(7), repository: "acme/other" })), ours);
  assert.ok(!ruleMatches(rule, tokenOf({ repository: "acme/proofs" })));
});
