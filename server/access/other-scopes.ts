// Which scopes a caller may read besides its own and the trusted one, and which of them it may adopt.
import { z } from "zod";
import { LIMITS } from "../../protocol/limits.js";
import { TRUSTED_SCOPE } from "../../protocol/names.js";
import { Name } from "../../protocol/schemas.js";
import { scopesReadBy } from "../cache/model.js";
import { isSameRepository, readOrigins, type ScopeOrigin } from "../cache/origins.js";
import { ApiError } from "../errors.js";
import { validate } from "../http/read-json.js";
import type { Reader } from "../journal/draft.js";
import type { Grant } from "./authorize.js";
import { forbidden } from "./refusals.js";

export function mayRead({ fixedScope, job }: Grant, scope: string, origin: ScopeOrigin | undefined): boolean {
  if (fixedScope === undefined || scope === fixedScope || scope === TRUSTED_SCOPE) return true;
  // What an adopt token builds may become trusted, so it must rest on nothing else that is not.
  return job?.adopt === undefined && isSameRepository(job, origin?.job);
}

/** `adoptRules` are the ids of the rules in force, so that taking `adopt` out of a rule reaches its old scopes too. */
export function mayAdopt(grant: Grant, origin: ScopeOrigin | undefined, tree: string, adoptRules: ReadonlySet<string>) {
  const rule = origin?.job?.adopt?.rule;
  return rule !== undefined && adoptRules.has(rule) && origin?.tree === tree && isSameRepository(grant.job, origin.job);
}

export async function checkMayRead(reader: Reader, grant: Grant, scopes: readonly string[]): Promise<void> {
  if (grant.fixedScope === undefined) return;
  const origins = await readOrigins(reader, scopes);
  const refused = scopes.find((scope) => !mayRead(grant, scope, origins.get(scope)));
  if (refused === undefined) return;
  const { job, fixedScope } = grant;
  if (job === undefined || job.adopt !== undefined) {
    throw forbidden(
      `This token reads only ${scopesReadBy(fixedScope).join(" and ")}, and not the scope ${refused}.`,
      job ? "Its OIDC rule has adopt = true. Name no other scope." : "Name no other scope, or use another token.",
    );
  }
  throw forbidden(
    `This token reads only scopes that jobs of ${job.repository} alone have written, and ${refused} is not one.`,
    "Check the name, and that the job which writes that scope has uploaded something.",
  );
}

/** The grant of a request with `?read=`, whose values are as Express gives them. */
export async function withOtherScopes(reader: Reader, grant: Grant, given: unknown): Promise<Grant> {
  const names = [given].flat();
  if (names.length > LIMITS.scopesRead) {
    throw new ApiError(400, "invalid_request", `A request may read ${LIMITS.scopesRead} other scopes at most.`);
  }
  const alsoReads = validate(z.array(Name), names, "scope in `read`");
  await checkMayRead(reader, grant, alsoReads);
  return { ...grant, alsoReads, isShareable: false };
}
