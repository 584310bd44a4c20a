import { CacheSettingsRequest, PinRequest } from "../../protocol/admin-api.js";
import { TRUSTED_SCOPE } from "../../protocol/names.js";
import { Name } from "../../protocol/schemas.js";
import type { Place } from "../cache/model.js";
import { listPins, removePin, setPin } from "../cache/pins.js";
import type { RouteContext, RouteGroup } from "../context.js";
import { ApiError } from "../errors.js";
import { readJson, validate } from "../http/read-json.js";
import { type Route, route } from "../http/route.js";
import { createDeletion } from "./delete-cache.js";

export const cacheRoutes: RouteGroup = (context) => [...settingsRoutes(context), ...pinRoutes(context)];

function settingsRoutes(context: RouteContext): Route[] {
  const { core, access } = context;
  const deletion = createDeletion(core, context);
  return [
    route({
      method: "get",
      path: "/v1/caches",
      guard: access.visitor,
      async handle(_request, response, visitor) {
        const readable = [...(await core.caches.all())].filter(([name, settings]) => visitor.mayRead(name, settings));
        const caches = await Promise.all(readable.map(([name, settings]) => core.caches.describe(name, settings)));
        response.json({ caches });
      },
    }),

    route({
      method: "put",
      path: "/v1/caches/:cache",
      guard: access.cacheCreator,
      async handle(request, response, { cache }) {
        const changed = await readJson(request, CacheSettingsRequest);
        await deletion.prepareToCreate(cache);
        const settings = await core.caches.configure(cache, changed);
        await core.lastUse.began(cache);
        response.json(await core.caches.describe(cache, settings));
      },
    }),

    route({
      method: "delete",
      path: "/v1/caches/:cache",
      guard: access.cacheAdmin,
      async handle(_request, response, { cache, uploader }) {
        const deleted = { ...(await deletion.deleteCache(cache)), oidcRules: access.oidcRulesFor(cache) };
        core.log.info({ cache, ...deleted, by: uploader }, "cache deleted");
        response.json(deleted);
      },
    }),
  ];
}

const pinRoutes = ({ core, access }: RouteContext): Route[] => [
  route({
    method: "get",
    path: "/v1/caches/:cache/pins",
    guard: access.reader,
    async handle(_request, response, { cache }) {
      response.json({ pins: await listPins(core.ledger.partition(cache)) });
    },
  }),

  route({
    method: "put",
    path: "/v1/caches/:cache/pins/:pin",
    guard: access.writer,
    async handle(request, response, grant) {
      checkMayPin(grant);
      const name = validate(Name, request.params.pin, "pin's name");
      const { keys } = await readJson(request, PinRequest);
      await core.space.checkStores();
      response.json(await setPin(core.ledger.partition(grant.cache), name, keys));
    },
  }),

  route({
    method: "delete",
    path: "/v1/caches/:cache/pins/:pin",
    guard: access.writer,
    async handle(request, response, grant) {
      checkMayPin(grant);
      const name = validate(Name, request.params.pin, "pin's name");
      if (!(await removePin(core.ledger.partition(grant.cache), name))) {
        throw new ApiError(404, "pin_not_found", `This cache has no pin named ${name}.`);
      }
      response.status(204).end();
    },
  }),
];

function checkMayPin({ scope }: Place): void {
  if (scope !== TRUSTED_SCOPE) throw new ApiError(403, "forbidden", "Only the trusted scope can change pins.");
}
