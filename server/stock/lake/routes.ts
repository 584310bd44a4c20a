import type { ServerResponse } from "node:http";
import type { Request } from "express";
import { z } from "zod";
import { Name } from "../../../protocol/schemas.js";
import type { Grant } from "../../access/access.js";
import type { RouteContext } from "../../context.js";
import { ApiError } from "../../errors.js";
import { readJson, validate } from "../../http/read-json.js";
import { OPEN_TO_ALL, type Route, route } from "../../http/route.js";
import type { StockMetrics } from "../metrics.js";
import { pathSegments } from "../path-segments.js";
import { readShortcut } from "../read-shortcut.js";
import { renderError } from "../render-error.js";
import { artifactNotFound, receiveArtifact, sendArtifact } from "./artifacts.js";
import { createLinks } from "./links.js";
import { MAX_ARTIFACTS } from "./mappings.js";
import { artifactHash, HASH_PATTERN, reservoirRevisionNames, revisionName } from "./names.js";
import { createRevisions } from "./revisions.js";

const PLAIN_ARTIFACT_URL = /^\/lake\/([\w.-]+)\/artifacts\/(?:[\w.-]+\/)*(\w+\.art)$/;
/** Lake asks for all of a package's artifacts in one request, and cannot split it. */
const Hashes = z.array(z.string().regex(HASH_PATTERN, { abort: true })).max(MAX_ARTIFACTS);
const RevisionQuery = z.object({
  rev: z.string().min(1),
  platform: z.string().optional(),
  toolchain: z.string().optional(),
});

/** Every successful PUT is an empty 200: Lake takes no other status, and warns of a body. */
export function lakeRoutes({ core, access }: RouteContext, metrics: StockMetrics): Route[] {
  const revisions = createRevisions(core, metrics);
  const links = createLinks(core);

  async function getArtifact(response: ServerResponse, grant: Grant, file: string | undefined): Promise<void> {
    const [artifact] = await core.objects.find(grant, "lake", [hashOf(file)]);
    await sendArtifact(core, response, grant, artifact);
  }

  const s3Kind = [
    route({
      method: "get",
      path: "/lake/:cache/artifacts/*path",
      guard: access.reader,
      handle: (request, response, grant) => getArtifact(response, grant, pathSegments(request).at(-1)),
      shortcut: readShortcut(access, PLAIN_ARTIFACT_URL, getArtifact),
    }),
    route({
      method: "put",
      path: "/lake/:cache/artifacts/*path",
      guard: access.writer,
      async handle(request, response, grant) {
        await receiveArtifact(core, request, grant, hashOf(pathSegments(request).at(-1)));
        response.end();
      },
    }),
    route({
      method: "get",
      path: "/lake/:cache/revisions/*path",
      guard: access.reader,
      handle: (request, response, grant) => revisions.send(response, grant, [revisionOf(request)]),
    }),
    route({
      method: "put",
      path: "/lake/:cache/revisions/*path",
      guard: access.writer,
      async handle(request, response, grant) {
        await revisions.receive(request, grant, revisionOf(request));
        response.end();
      },
    }),
  ];

  const reservoirKind = (kind: "packages" | "repositories") => [
    route({
      method: "get",
      path: `/lake/:cache/${kind}/*path/build-outputs`,
      guard: access.reader,
      handle(request, response, grant) {
        const query = validate(RevisionQuery, request.query, "query");
        return revisions.send(response, grant, reservoirRevisionNames(kind, pathSegments(request), query));
      },
    }),
    route({
      method: "get",
      path: `/lake/:cache/${kind}/*path/artifacts/:file`,
      guard: access.reader,
      handle: (request, response, grant) => getArtifact(response, grant, String(request.params.file)),
    }),
    route({
      method: "post",
      path: `/lake/:cache/${kind}/*path/artifacts`,
      guard: access.reader,
      async handle(request, response, grant) {
        const hashes = await readJson(request, Hashes);
        const paths = grant.isShareable
          ? hashes.map((hash) => `artifacts/${hash}.art`)
          : await links.make(grant, hashes);
        const base = `${access.publicUrlOf(request)}/lake/${grant.cache}/`;
        response.json({ data: paths.map((path) => base + path) });
      },
    }),
  ];

  const signedLink = route({
    method: "get",
    path: "/lake/:cache/links/:file",
    guard: OPEN_TO_ALL,
    async handle(request, response) {
      const cache = validate(Name, request.params.cache, "cache's name");
      const link = await links.follow(cache, hashOf(String(request.params.file)), request.query);
      if (link === undefined) throw artifactNotFound();
      await sendArtifact(core, response, { cache, scope: link.scope, isShareable: false }, link.artifact);
    },
  });

  const routes = [...s3Kind, signedLink, ...reservoirKind("packages"), ...reservoirKind("repositories")];
  return routes.map((each) => ({ ...each, renderError }));
}

function hashOf(file: string | undefined): string {
  return artifactHash(file ?? "") ?? wrongPath("An artifact's name is 16 lower-case hex digits and .art.");
}

function revisionOf(request: Request): string {
  return revisionName(pathSegments(request)) ?? wrongPath("A revision's name ends in .jsonl.");
}

/** Not a 404, which Lake would take for a miss. */
function wrongPath(message: string): never {
  throw new ApiError(400, "invalid_name", message, { hint: "Check the endpoints against `lake-cache config lake`." });
}
