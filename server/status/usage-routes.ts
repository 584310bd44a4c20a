import type { ScopeInfo, ScopesReply, Share, UsageReply } from "../../protocol/admin-api.js";
import { TRUSTED_SCOPE } from "../../protocol/names.js";
import type { ScopeCheckReply } from "../../protocol/transfer-api.js";
import type { RouteGroup } from "../context.js";
import { route } from "../http/route.js";
import { isStoreFull } from "../stores/store-error.js";
import { DAY_MS, HOUR_MS } from "./periods.js";
import { isKnownEmpty, type NotedScope, noteScope, readScopes, similarScopes } from "./scopes.js";
import { createUsage } from "./usage.js";

const PATIENCE_MS = 2000;
/** A `get` is waiting. */
const SHORT_PATIENCE_MS = 500;
const MOST_SCOPES = 1000;
const SUGGESTED_SCOPES = 3;

/** What takes a cache's space, and which scopes it has. */
export const usageRoutes: RouteGroup = ({ core, access, every, onStop, stopping }) => {
  const { index } = core.stores;
  const counts = createUsage(core, stopping);
  onStop("the end of counting", counts.stopped);

  core.events.on("publish", ({ writer }) => {
    noteScope(index, writer).catch((error) => {
      if (!isStoreFull(error)) core.reportFailure(error, "the noting of a scope");
    });
  });
  // Or else the notes of evicted scopes would pile up where nobody looks.
  every(HOUR_MS, "the daily count", async () => {
    if (!(await index.claim("count", DAY_MS))) return;
    for (const cache of (await core.caches.all()).keys()) {
      await counts.read(cache, PATIENCE_MS).catch((error) => {
        stopping.throwIfAborted();
        core.reportFailure(error, `the daily count of ${cache}`);
      });
    }
  });

  const withLabels = (shares: Share[], labelOf: (name: string) => string | undefined) =>
    shares.map((share) => ({ ...share, label: labelOf(share.name) }));
  const tokenNames = async () => new Map((await access.tokens.list()).map(({ id, name }) => [id, name]));

  return [
    route({
      method: "get",
      path: "/v1/caches/:cache/usage",
      guard: access.cacheAdmin,
      async handle(_request, response, { cache }) {
        const { usage, counting } = await counts.read(cache, PATIENCE_MS);
        const labels = new Map((await readScopes(index, cache)).map(({ name, label }) => [name, label]));
        const names = await tokenNames();
        const labelled = usage && {
          ...usage,
          scope: withLabels(usage.scope, (name) => labels.get(name)),
          uploader: withLabels(usage.uploader, (id) => names.get(id)),
        };
        response.json({ usage: labelled, counting } satisfies UsageReply);
      },
    }),

    route({
      method: "get",
      path: "/v1/caches/:cache/scopes",
      guard: access.reader,
      async handle(_request, response, { cache, anonymous, fixedScope }) {
        const { usage, counting } = await counts.read(cache, PATIENCE_MS);
        const shares = new Map(usage?.scope.map((share) => [share.name, share]));
        const names = anonymous ? undefined : await tokenNames();
        const readable = (await readScopes(index, cache)).filter(({ name }) => (fixedScope ?? name) === name);
        const describe = ({ uploader, ...scope }: NotedScope): ScopeInfo => ({
          ...scope,
          uploader: names && uploader && (names.get(uploader) ?? uploader),
          entries: shares.get(scope.name)?.entries,
          bytes: shares.get(scope.name)?.bytes,
        });
        const scopes = readable.slice(0, MOST_SCOPES).map(describe);
        response.json({ scopes, total: readable.length, counting } satisfies ScopesReply);
      },
    }),

    route({
      method: "get",
      path: "/v1/caches/:cache/scopes/check",
      guard: access.reader,
      async handle(_request, response, { cache, scope, fixedScope }) {
        // A token's own scope cannot be a slip.
        const isTyped = scope !== TRUSTED_SCOPE && fixedScope === undefined;
        if (isTyped && !(await counts.wasCounted(cache))) await counts.read(cache, SHORT_PATIENCE_MS);
        const empty = isTyped && (await isKnownEmpty(index, cache, scope));
        const alike = empty ? similarScopes(scope, await readScopes(index, cache)) : [];
        const similar = alike.slice(0, SUGGESTED_SCOPES).map(({ name, label }) => ({ name, label }));
        response.json({ empty, similar } satisfies ScopeCheckReply);
      },
    }),
  ];
};
