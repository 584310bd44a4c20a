import type { RouteGroup } from "../context.js";
import { lakeRoutes } from "./lake/routes.js";
import { createMirror } from "./mathlib/mirror.js";
import { mathlibRoutes } from "./mathlib/routes.js";
import { createUpstream } from "./mathlib/upstream.js";
import { createStockMetrics } from "./metrics.js";

/** For the clients that come with Lean and Mathlib. Mathlib's routes exist only if there is an upstream. */
export const stockRoutes: RouteGroup = (context) => {
  const { core, options, onStop } = context;
  const metrics = createStockMetrics(context.metrics.registry);
  const routes = lakeRoutes(context, metrics);
  if (options.mathlibUpstream === undefined) return routes;

  const mirror = createMirror(core, createUpstream(options.mathlibUpstream), metrics);
  onStop("the end of downloads from the upstream", mirror.stop);
  return [...routes, ...mathlibRoutes(context, mirror)];
};
