import { sha256 } from "../../../protocol/digest.js";
import { TRUSTED_SCOPE } from "../../../protocol/names.js";
import { matchesWildcards } from "../../matches-wildcards.js";

/** What the holder of a matching OIDC token may do. */
export interface Rule {
  issuer: string;
  audiences: string[];
  /** Each claim must match one of its patterns, in which `*` stands for any text. */
  claims: Record<string, string[]>;
  caches: string[];
  permission: "read" | "write";
  /** A scope's name, or a template such as `pr-{ref}`. */
  scope?: string;
  /** A trusted job at the same tree may promote what this rule's jobs upload. */
  adopt?: boolean;
}

export type Claims = Readonly<Record<string, unknown>>;

export const PLACEHOLDER = /\{([^{}]+)\}/g;

/**
 * The events that run only a branch's own code, by the claim in which GitHub and GitLab name them. Others, such as
 * `pull_request_target` and `workflow_run`, carry the default branch's ref while they handle a stranger's code.
 */
export const BRANCH_EVENTS: Readonly<Record<string, readonly string[]>> = {
  event_name: ["push", "schedule", "workflow_dispatch", "release"],
  pipeline_source: ["push", "schedule", "web"],
};

/** Pull request 7 of one repository must not share a scope with pull request 7 of another. */
const REPOSITORY_CLAIMS = ["iss", "repository", "repository_id", "project_path", "project_id"];

const READABLE_CHARACTERS = 56;
const DIGEST_CHARACTERS = 20;

export function ruleMatches(rule: Rule, claims: Claims): boolean {
  const audiences = [claims.aud].flat();
  const required = { ...(writesTrusted(rule) ? defaultEvents(claims) : {}), ...rule.claims };
  return (
    claims.iss === rule.issuer &&
    rule.audiences.some((audience) => audiences.includes(audience)) &&
    Object.entries(required).every(([name, patterns]) => claimMatches(claimText(claims, name), patterns)) &&
    templateClaims(rule.scope).every((name) => claimText(claims, name) !== undefined)
  );
}

/** For people: each rule that names this cache, by its place in the file. */
export function describeRulesFor(rules: readonly Rule[], cache: string): string[] {
  return rules.flatMap(({ caches, permission, issuer, claims }, position) =>
    caches.includes(cache) ? `rule ${position + 1} (${permission}, for ${JSON.stringify(claims)} of ${issuer})` : [],
  );
}

/** Changes with whom the rule admits, and not with its place in the file. */
export function idOfRule({ issuer, claims, scope }: Rule): string {
  return sha256(JSON.stringify([issuer, Object.entries(claims).sort(), scope])).slice(0, DIGEST_CHARACTERS);
}

export function writesTrusted(rule: Pick<Rule, "permission" | "scope">): boolean {
  return rule.permission === "write" && rule.scope === TRUSTED_SCOPE;
}

/**
 * The scope that a matching rule gives. A filled template always ends in a digest of the exact values, so no branch
 * name can spell `trusted`, or another branch's scope once both are reduced to the letters that a name allows.
 */
export function scopeFor(rule: Rule, claims: Claims): string | undefined {
  const names = templateClaims(rule.scope);
  if (rule.scope === undefined || names.length === 0) return rule.scope;
  const values = [...REPOSITORY_CLAIMS, ...names].map((name) => claimText(claims, name));
  // A rule that gains `adopt` must not inherit what was written before, nor share a scope with another rule.
  const digest = sha256(JSON.stringify([rule.adopt ? idOfRule(rule) : rule.scope, values])).slice(0, DIGEST_CHARACTERS);
  const filled = rule.scope.replace(PLACEHOLDER, (_, name: string) => claimText(claims, name) ?? "");
  const readable = filled.toLowerCase().slice(0, READABLE_CHARACTERS);
  return [...(readable.match(/[a-z0-9]+/g) ?? ["scope"]), digest].join("-");
}

/** Says whose scope a filled template is, as in `acme/proofs refs/heads/fix` or `acme/proofs#7`. */
export function scopeLabelFor(rule: Rule, claims: Claims): string | undefined {
  const names = templateClaims(rule.scope);
  if (names.length === 0) return undefined;
  const owners = ["repository", "project_path"].filter((name) => !names.includes(name));
  const label = [...owners, ...names].flatMap((name) => claimText(claims, name) ?? []).join(" ");
  return pullRequestOf(claims) === undefined ? label : label.replace(/ refs\/pull\/(\d+)\/merge$/, "#$1");
}

/** GitLab's claims give only a merge request's source branch, and not its number. */
export function pullRequestOf(claims: Claims): number | undefined {
  // Only in such a job is this ref not a branch's own choice of name.
  const ref = claims.event_name === "pull_request" ? claimText(claims, "ref") : undefined;
  const digits = /^refs\/pull\/([1-9]\d{0,14})\/merge$/.exec(ref ?? "")?.[1];
  return digits === undefined ? undefined : Number(digits);
}

/** A claim as rules compare it. Lists and objects have no text, and match nothing. */
export function claimText(claims: Claims, name: string): string | undefined {
  const value = claims[name];
  return ["string", "number", "boolean"].includes(typeof value) ? String(value) : undefined;
}

function defaultEvents(claims: Claims): Record<string, readonly string[]> {
  return Object.fromEntries(Object.entries(BRANCH_EVENTS).filter(([name]) => name in claims));
}

function templateClaims(scope = ""): string[] {
  return [...scope.matchAll(PLACEHOLDER)].map((match) => match[1] ?? "");
}

function claimMatches(text: string | undefined, patterns: readonly string[]): boolean {
  return text !== undefined && patterns.some((pattern) => matchesWildcards(pattern, text));
}
