import { z } from "zod";
import { packageVersion } from "../../protocol/version.js";
import { asMember, type Principal } from "../access/principal.js";
import { isTokenId } from "../access/token-secrets.js";
import type { CacheSettings } from "../cache/caches.js";
import type { RouteGroup } from "../context.js";
import { validate } from "../http/read-json.js";
import { route } from "../http/route.js";
import type { SharedBuild } from "../leases/lease-store.js";
import { pageRoutes } from "./page-routes.js";
import { PERIODS, type Period } from "./periods.js";
import { readHistory, shows, type View } from "./read-history.js";
import { recordHistory } from "./record-history.js";

/** How late one replica may show another's activity. */
const FLUSH_MS = 5000;
const FLUSHING = "the recording of activity";

const PeriodName = z.enum(Object.keys(PERIODS) as Period[]).default("day");

export const statusRoutes: RouteGroup = ({ core, access, options, every, onStop }) => {
  const version = packageVersion();
  const { flush } = recordHistory(core.events, core.stores.index);
  every(FLUSH_MS, FLUSHING, flush);
  onStop(FLUSHING, flush);

  async function uploaderName(uploader: string | undefined): Promise<string | undefined> {
    const token = uploader !== undefined && isTokenId(uploader) ? await access.tokens.byId(uploader) : undefined;
    return token?.name ?? uploader;
  }

  async function cacheStatus(
    name: string,
    settings: CacheSettings,
    principal: Principal | undefined,
    { period, now, builds }: { period: Period; now: number; builds: SharedBuild[] },
  ) {
    const member = asMember(principal, name);
    const view = viewOf(member);
    const { storedBytes, entries, unavailable } = await core.caches.describe(name, settings);
    const history = await readHistory(core.stores.index, name, view, period, now);
    const recentUploads = await Promise.all(
      history.recentUploads.map(async (upload) => ({
        ...upload,
        uploader: view.uploaders ? await uploaderName(upload.uploader) : undefined,
      })),
    );
    return {
      name,
      public: settings.public,
      allScopes: view.allScopes,
      permission: member?.permission,
      storedBytes,
      entries,
      unavailable,
      ...history,
      recentUploads,
      sharedBuilds: builds
        .filter(({ cache, scope }) => cache === name && shows(view, scope))
        .map(({ scope, jobs, leases }) => ({ scope, jobs, leases })),
    };
  }

  return [
    route({
      method: "get",
      path: "/v1/status",
      guard: access.visitor,
      async handle(request, response, { principal, mayRead }) {
        const period = validate(PeriodName, request.query.period, "period");
        // On a full disk, the page must still show what there is.
        await flush().catch((error) => core.reportFailure(error, FLUSHING));
        const now = Date.now();
        const builds = await core.leases.underWay().catch((error) => {
          core.reportFailure(error, "the listing of shared builds");
          return [];
        });
        const readable = [...(await core.caches.all())].filter(([name, settings]) => mayRead(name, settings));
        const caches = await Promise.all(
          readable.map(([name, settings]) => cacheStatus(name, settings, principal, { period, now, builds })),
        );
        const viewer = principal && {
          subject: principal.subject,
          permission: principal.permission,
          scope: principal.scope,
        };
        response.json({ version, now, period, publicUrl: options.publicUrl, viewer, caches });
      },
    }),
    ...pageRoutes(),
  ];
};

function viewOf(member: Principal | undefined): View {
  if (member === undefined) return { allScopes: false, uploaders: false };
  return { allScopes: member.scope === undefined, ownScope: member.scope, uploaders: true };
}
