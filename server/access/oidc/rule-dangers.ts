import { BRANCH_EVENTS, type Rule, writesTrusted } from "./rule.js";

/** Hosts on which anybody can create a repository and have a token issued for it. */
const PUBLIC_ISSUER_HOSTS = ["token.actions.githubusercontent.com", "gitlab.com", "codeberg.org"];

/**
 * Claims that a stranger cannot make equal to ours. `job_workflow_ref` is not one, since anybody can call a public
 * workflow, and neither is `actor`, since a stranger's workflow runs as whoever comments on their repository.
 */
const OWNER_CLAIMS = [
  ...["repository", "repository_id", "repository_owner", "repository_owner_id", "enterprise_id"],
  ...["project_path", "project_id", "namespace_path", "namespace_id"],
  "sub",
];

const BRANCH_CLAIMS = ["ref", "ref_path", "ref_protected", "environment"];

/**
 * The events that only a member can start, and whose `sha` is the code that the job runs. GitHub gives a fork's
 * `pull_request` no token, and GitLab names the fork as the project of its merge request.
 */
const ADOPTABLE_EVENTS: Readonly<Record<string, readonly string[]>> = {
  event_name: ["merge_group", "pull_request", "push"],
  pipeline_source: ["merge_request_event", "push"],
};

/** Why this rule would admit more than its author can have meant, with the way out. */
export function ruleDangers(rule: Rule, privateIssuer: boolean): string[] {
  const dangers: string[] = [];
  if (privateIssuer && PUBLIC_ISSUER_HOSTS.includes(new URL(rule.issuer).hostname)) {
    dangers.push(`private_issuer is set, but anybody can get a token from ${rule.issuer}. Remove it`);
  }
  if (!privateIssuer && !OWNER_CLAIMS.some((name) => rule.claims[name]?.every(fixesOwner))) {
    dangers.push(
      `it would admit other people's repositories on ${rule.issuer}. Name yours, as in claims.repository = ` +
        `"owner/name" or "owner/*" (GitLab: claims.project_path; others: claims.sub), or set private_issuer = true ` +
        "if only your own people can get tokens there",
    );
  }
  if (rule.adopt) dangers.push(...adoptDangers(rule));
  if (!writesTrusted(rule)) return dangers;
  if (!privateIssuer && !BRANCH_CLAIMS.some((name) => name in rule.claims) && !rule.claims.sub?.every(namesBranch)) {
    // GitLab's `ref` is the bare name, which a tag can have too.
    const isGitLab = Object.keys(rule.claims).some((name) => /^(project|namespace)_/.test(name));
    const claim = `claims.${isGitLab ? "ref_path" : "ref"} = "refs/heads/main"`;
    dangers.push(`it lets every branch write the trusted scope. Add ${claim}, or "*" if you mean it`);
  }
  for (const name of Object.keys(BRANCH_EVENTS)) {
    if (rule.claims[name]?.some((pattern) => pattern.includes("*"))) {
      dangers.push(`a * in claims.${name} would let pull requests write the trusted scope. List the events by name`);
    }
  }
  return dangers;
}

function adoptDangers({ permission, scope, claims }: Rule): string[] {
  const dangers: string[] = [];
  if (permission !== "write" || !scope?.includes("{sha}")) {
    dangers.push('adopt needs a scope for each commit. Set permission = "write" and scope = "queue-{sha}"');
  }
  const named = Object.entries(ADOPTABLE_EVENTS).filter(([name]) => name in claims);
  if (named.length === 0) {
    dangers.push(
      'adopt would admit events that run a stranger\'s code. Add claims.event_name = "merge_group" ' +
        "(GitLab: claims.pipeline_source)",
    );
  }
  for (const [name, safe] of named) {
    const unsafe = claims[name]?.filter((event) => !safe.includes(event)) ?? [];
    if (unsafe.length === 0) continue;
    dangers.push(
      `adopt cannot go with ${name} ${unsafe.join(", ")}, where code other than the commit's may run. ` +
        `List only some of ${safe.join(", ")}`,
    );
  }
  return dangers;
}

/** `repo:acme/proofs:ref:refs/heads/*` does, and `repo:acme/proofs:*` does not. */
function namesBranch(subject: string): boolean {
  return !subject.includes("*") || /:(ref|environment):/.test(subject);
}

/** `acme/*` and `repo:acme/*` do. `acme*` does not: somebody can register `acme-evil`. */
function fixesOwner(pattern: string): boolean {
  return !pattern.includes("*") || /^[^*/]+\//.test(pattern);
}
