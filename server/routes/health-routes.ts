import type { InfoReply } from "../../protocol/transfer-api.js";
import { packageVersion } from "../../protocol/version.js";
import { coalesce } from "../coalesce.js";
import type { RouteGroup } from "../context.js";
import { ApiError } from "../errors.js";
import { OPEN_TO_ALL, route } from "../http/route.js";
import { readBlob } from "../stores/read-blob.js";

export const healthRoutes: RouteGroup = ({ core, access, metrics, options, stopping }) => {
  // Shared, because anybody may ask and each probe costs a request to the blob store.
  const probe = coalesce(async () => {
    await readBlob(core.stores.blobs, "v1/readiness-probe");
    const caches = [...(await core.caches.all()).keys()];
    const checks = await Promise.allSettled(caches.map((cache) => core.ledger.partition(cache).lastCommit()));
    // One cache's trouble is the same on every replica. Were it enough, a load balancer would cut off all the others.
    if (checks.every((check) => check.status === "rejected")) throw checks[0]?.reason;
  });

  return [
    route({
      method: "get",
      path: "/healthz",
      guard: OPEN_TO_ALL,
      handle(_request, response) {
        response.json({ status: "ok" });
      },
    }),

    route({
      method: "get",
      path: "/readyz",
      guard: OPEN_TO_ALL,
      async handle(_request, response) {
        if (stopping.aborted) throw new ApiError(503, "stopping", "The server is shutting down.");
        await probe();
        response.json({ status: "ready" });
      },
    }),

    route({
      method: "get",
      path: "/metrics",
      guard: access.monitor,
      async handle(_request, response, scraper) {
        const text = await metrics.render(scraper);
        response.setHeader("Content-Type", metrics.registry.contentType).end(text);
      },
    }),

    route({
      method: "get",
      path: "/v1/info",
      guard: OPEN_TO_ALL,
      handle(_request, response) {
        const mathlibMirror = options.mathlibUpstream !== undefined;
        response.json({ product: "lake-cache", version: packageVersion(), mathlibMirror } satisfies InfoReply);
      },
    }),
  ];
};
