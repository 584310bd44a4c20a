import type { Logger } from "pino";
import { Registry } from "prom-client";
import { createAccess } from "./access/access.js";
import { createHttpServer } from "./access/create-http-server.js";
import { createBackground } from "./background.js";
import type { RouteContext } from "./context.js";
import { createCore } from "./core.js";
import { createApp } from "./http/app.js";
import { listen } from "./http/listen.js";
import { keepIndexChecked } from "./maintenance/check-index.js";
import { scheduleEviction } from "./maintenance/schedule-eviction.js";
import { createMetrics } from "./metrics.js";
import type { ServerOptions } from "./options.js";
import { ROUTE_GROUPS } from "./routes/route-groups.js";
import type { Stores } from "./stores/stores.js";

const LAST_USE_FLUSH_MS = 5000;

/** Resolves once the server has its tokens and settings. It answers `/healthz` before then. */
export async function startServer(stores: Stores, options: ServerOptions, log: Logger, registry = new Registry()) {
  const core = createCore(stores, log, options);
  const { stop, ...background } = createBackground(core);
  let listener: Awaited<ReturnType<typeof listen>> | undefined;
  try {
    const access = createAccess(core, options);
    const metrics = createMetrics(core, registry);
    const context: RouteContext = { core, access, metrics, options, ...background };
    const routes = ROUTE_GROUPS.flatMap((group) => group(context));
    listener = await listen(createHttpServer(options), createApp(routes, context), options);

    await keepIndexChecked(core, background);
    // A server on a full disk must still start, and serve what it has.
    await core.caches.rememberLimits().catch((error) => core.reportFailure(error, "the saving of limits"));
    const newAdminToken = await access.ensureAdminToken();

    background.every(LAST_USE_FLUSH_MS, "the recording of uses", core.lastUse.flush);
    background.onStop("the recording of uses", core.lastUse.flush);
    scheduleEviction(core, background, options.gcInterval);

    const { url, drain } = listener;
    return { url, newAdminToken, core, access, routes, stop: () => stop(drain) };
  } catch (error) {
    await stop(listener?.drain);
    throw error;
  }
}
