import type { RouteGroup } from "../context.js";
import { lakeRoutes } from "./lake/routes.js";
import { createMirror } from "./mathlib/mirror.js";
import { mathlibRoutes } from "./mathlib/routes.js";
import { createUpstream } from "./mathlib/upstream.js";
import { createStockMetrics } from "./metrics.js";

/** For the clients that come with Lean and Mathlib. Without an upstream, Mathlib's routes serve only uploads. */
export const stockRoutes: RouteGroup = (context) => {
  const { core, options, onStop } = context;
  const metrics = createStockMetrics(context.metrics.registry);
  const upstream = options.mathlibUpstream && createUpstream(options.mathlibUpstream);
  const mirror = upstream && createMirror(core, upstream, metrics);
  if (mirror !== undefined) onStop("the end of downloads from the upstream", mirror.stop);
  return [...lakeRoutes(context, metrics), ...mathlibRoutes(context, mirror)];
};
