import { createHash } from "node:crypto";
import { z } from "zod";
import { TRUSTED_SCOPE } from "../../protocol/names.js";
import {
  CommitRequest,
  type FoundScope,
  type FoundScopesReply,
  GitId,
  HavingRequest,
  PromoteRequest,
} from "../../protocol/scope-api.js";
import type { PublishReply } from "../../protocol/transfer-api.js";
import { checkMayRead, mayAdopt, mayRead } from "../access/other-scopes.js";
import { forbidden } from "../access/refusals.js";
import { holdersRow, linesOf } from "../cache/entry-rows.js";
import { scopesReadAt } from "../cache/model.js";
import { listOrigins, noteWriter, readOrigins, type ScopeOrigin } from "../cache/origins.js";
import { promoteEntries } from "../cache/promote-entries.js";
import type { RouteGroup } from "../context.js";
import { ApiError } from "../errors.js";
import { readJson, validate } from "../http/read-json.js";
import { route } from "../http/route.js";
import type { Reader } from "../journal/draft.js";

const MOST_FOUND = 100;
const MOST_HAVING = 3;
const SHA1_DIGITS = 40;

const FindQuery = z
  .object({
    pr: z
      .string()
      .regex(/^[1-9]\d{0,14}$/, "must be a pull request's number")
      .optional(),
    tree: GitId.optional(),
  })
  .refine(({ pr, tree }) => (pr === undefined) !== (tree === undefined), "give either pr or tree");

/** Finding other scopes' builds, and promoting them. */
export const scopeRoutes: RouteGroup = ({ core, access }) => [
  route({
    method: "put",
    path: "/v1/caches/:cache/scopes/commit",
    guard: access.writer,
    async handle(request, response, grant) {
      const { object } = await readJson(request, CommitRequest);
      const commit = grant.job?.adopt?.commit;
      if (commit === undefined) throw forbidden("Only a job whose OIDC rule has adopt = true can name its commit.");
      const tree = treeOf(commit, Buffer.from(object, "base64"));
      await core.space.checkStores();
      await core.ledger.partition(grant.cache).transact((transaction) => noteWriter(transaction, grant, tree));
      response.status(204).end();
    },
  }),

  route({
    method: "get",
    path: "/v1/caches/:cache/scopes/find",
    guard: access.reader,
    async handle(request, response, grant) {
      const { pr, tree } = validate(FindQuery, request.query, "query");
      const isWanted = (origin: ScopeOrigin) =>
        tree === undefined ? origin.job?.pullRequest === Number(pr) : mayAdopt(grant, origin, tree, access.adoptRules);
      const scopes = (await listOrigins(core.ledger.partition(grant.cache)))
        .filter(([name, origin]) => isWanted(origin) && mayRead(grant, name, origin))
        .slice(0, MOST_FOUND)
        .map(([name, origin]) => describe(name, origin));
      response.json({ scopes } satisfies FoundScopesReply);
    },
  }),

  route({
    method: "post",
    path: "/v1/caches/:cache/scopes/having",
    guard: access.readerOfScopes,
    async handle(request, response, grant) {
      const { keys } = await readJson(request, HavingRequest);
      const partition = core.ledger.partition(grant.cache);
      const holders = (await partition.read("modules", [...new Set(keys)].map(holdersRow))).flatMap(linesOf);
      const others = [...new Set(holders)].filter((name) => !scopesReadAt(grant).includes(name));
      const origins = others.length > 0 ? await readOrigins(partition, others) : undefined;
      const keysIn = (name: string) => holders.filter((holder) => holder === name).length;
      const scopes = others
        .filter((name) => mayRead(grant, name, origins?.get(name)))
        .sort((a, b) => keysIn(b) - keysIn(a))
        .slice(0, MOST_HAVING)
        .map((name) => describe(name, origins?.get(name)));
      response.json({ scopes } satisfies FoundScopesReply);
    },
  }),

  route({
    method: "post",
    path: "/v1/caches/:cache/promote",
    guard: access.writer,
    async handle(request, response, grant) {
      if (grant.scope !== TRUSTED_SCOPE) {
        throw forbidden("Only a writer of the trusted scope can promote.", "Name no scope, or use another token.");
      }
      const { from, tree, entries } = await readJson(request, PromoteRequest);
      if (from === TRUSTED_SCOPE) throw new ApiError(400, "invalid_request", "Name an untrusted scope to promote.");

      async function checkSource(reader: Reader): Promise<void> {
        await checkMayRead(reader, grant, [from]);
        if (tree === undefined) return;
        if (mayAdopt(grant, (await readOrigins(reader, [from])).get(from), tree, access.adoptRules)) return;
        throw forbidden(
          `The scope ${from} cannot be adopted for the tree ${tree}.`,
          "Only jobs of this repository at that very tree may have written it, under one OIDC rule with adopt = true.",
        );
      }
      await checkSource(core.ledger.partition(grant.cache));
      const results = await promoteEntries(core, grant, { from, entries, checkSource });
      core.log.info({ cache: grant.cache, from, tree, offered: entries.length, by: grant.uploader }, "promoted");
      response.json({ results } satisfies PublishReply);
    },
  }),
];

function describe(name: string, origin: ScopeOrigin | undefined): FoundScope {
  return { name, repository: origin?.job?.repository, pullRequest: origin?.job?.pullRequest, label: origin?.label };
}

/** Refuses content that is not that of `commit`. */
function treeOf(commit: string, content: Buffer): string {
  const hash = createHash(commit.length === SHA1_DIGITS ? "sha1" : "sha256");
  const id = hash.update(`commit ${content.length}\0`).update(content).digest("hex");
  const tree = /^tree ([0-9a-f]+)\n/.exec(content.toString("latin1", 0, 100))?.[1];
  if (id === commit && tree !== undefined) return tree;
  throw new ApiError(400, "commit_mismatch", `The token is for the commit ${commit}, and the object sent is ${id}.`, {
    hint: "Check out the commit that the job was started for.",
  });
}
