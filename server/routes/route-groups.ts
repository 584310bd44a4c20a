import { accessRoutes } from "../access/access-routes.js";
import type { RouteGroup } from "../context.js";
import { installRoutes } from "../install/install-routes.js";
import { statusRoutes } from "../status/status-routes.js";
import { usageRoutes } from "../status/usage-routes.js";
import { stockRoutes } from "../stock/stock-routes.js";
import { archiveRoutes } from "./archive-routes.js";
import { auditRoutes } from "./audit-routes.js";
import { cacheRoutes } from "./cache-routes.js";
import { healthRoutes } from "./health-routes.js";
import { leaseRoutes } from "./lease-routes.js";
import { lookupRoutes } from "./lookup-routes.js";
import { publishRoutes } from "./publish-routes.js";
import { purgeRoutes } from "./purge-routes.js";
import { scopeRoutes } from "./scope-routes.js";

/** Every route of the server is in one of these. */
export const ROUTE_GROUPS: RouteGroup[] = [
  // Express tries routes in turn, so the busiest come first.
  lookupRoutes,
  archiveRoutes,
  publishRoutes,
  stockRoutes,
  leaseRoutes,
  accessRoutes,
  scopeRoutes,
  cacheRoutes,
  auditRoutes,
  purgeRoutes,
  healthRoutes,
  statusRoutes,
  installRoutes,
  usageRoutes,
];
