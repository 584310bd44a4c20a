import type { Guard } from "../http/route.js";
import type { AccessOptions } from "./access-options.js";
import { type Authenticate, readCredential, secretMatcher } from "./authenticate.js";
import { forbidden, unauthorized } from "./refusals.js";

const HINT = "Scrape with the token that the server has as --metrics-token.";

export interface Scraper {
  seesPrivateCaches: boolean;
}

/** Only a token opens the names of private caches. An address proves nothing: a proxy's callers look local. */
export function metricsGuard(authenticate: Authenticate, options: AccessOptions): Guard<Scraper> {
  const isMetricsToken = secretMatcher(options.metricsToken);
  return {
    needs: "monitor",
    async check(request) {
      if (options.publicMetrics) return { seesPrivateCaches: true };
      const header = request.headers.authorization;
      // Before any store is asked, so that a store's failure can be seen in the metrics.
      if (header && isMetricsToken(readCredential(header).secret)) return { seesPrivateCaches: true };
      const principal = await authenticate(request);
      if (principal?.permission === "admin" && principal.caches === undefined) return { seesPrivateCaches: true };
      if (options.metricsToken === undefined) return { seesPrivateCaches: false };
      if (principal === undefined) throw unauthorized("Metrics need a token.", HINT);
      throw forbidden("Metrics need the metrics token, or that of an admin of every cache.", HINT);
    },
  };
}
