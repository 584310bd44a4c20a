import { GitId } from "../../../protocol/scope-api.js";
import type { CiJob } from "../../cache/model.js";
import { type Claims, claimText, idOfRule, pullRequestOf, type Rule } from "./rule.js";

/** What GitHub's or GitLab's claims say of the job. Undefined if they name no repository. */
export function ciJobOf(rule: Rule, claims: Claims): CiJob | undefined {
  const repository = claimText(claims, "repository") ?? claimText(claims, "project_path");
  if (repository === undefined) return undefined;
  const commit = GitId.safeParse(claims.sha).data;
  return {
    issuer: rule.issuer,
    repository,
    repositoryId: claimText(claims, "repository_id") ?? claimText(claims, "project_id"),
    pullRequest: pullRequestOf(claims),
    adopt: rule.adopt && commit !== undefined ? { rule: idOfRule(rule), commit } : undefined,
  };
}
