import type { Access } from "./access/access.js";
import type { Background } from "./background.js";
import type { Core } from "./core.js";
import type { Route } from "./http/route.js";
import type { Metrics } from "./metrics.js";
import type { ServerOptions } from "./options.js";

/** What a group of routes is given. */
export interface RouteContext extends Background {
  core: Core;
  access: Access;
  metrics: Metrics;
  options: ServerOptions;
}

export type RouteGroup = (context: RouteContext) => Route[];
