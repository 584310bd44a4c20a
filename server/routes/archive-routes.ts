import { compile } from "zod";
import { Digest } from "../../protocol/schemas.js";
import { DigestsRequest, type MissingReply } from "../../protocol/transfer-api.js";
import { createRowMemo } from "../cache/row-memo.js";
import type { RouteGroup } from "../context.js";
import { ApiError } from "../errors.js";
import { readJson, validate } from "../http/read-json.js";
import { route } from "../http/route.js";
import { keepForEver, sendObject } from "../http/send-object.js";
import { receiveArchives } from "./receive-archives.js";
import { planDownload, type Sendable, sendArchives } from "./send-archives.js";

/** Enough for all of Mathlib. */
const MEMO_BYTES = 10 * 1024 * 1024;
const CompiledDigestsRequest = compile(DigestsRequest);

export const archiveRoutes: RouteGroup = ({ core, access }) => {
  const memo = createRowMemo<Sendable>(core, MEMO_BYTES);
  return [
    route({
      method: "post",
      path: "/v1/caches/:cache/archives/download",
      guard: access.readerOfScopes,
      async handle(request, response, grant) {
        const { digests } = await readJson(request, CompiledDigestsRequest);
        await sendArchives(core, response, grant, await planDownload(core, memo, grant, digests));
      },
    }),

    route({
      method: "post",
      path: "/v1/caches/:cache/archives/missing",
      guard: access.writer,
      async handle(request, response, grant) {
        const digests = [...new Set((await readJson(request, DigestsRequest)).digests)];
        const found = await core.objects.findIntact(grant, "native", digests);
        const reply: MissingReply = { missing: digests.filter((_, position) => found[position] === undefined) };
        response.json(reply);
      },
    }),

    route({
      method: "post",
      path: "/v1/caches/:cache/archives/upload",
      guard: access.writer,
      async handle(request, response, grant) {
        response.json(await receiveArchives(core, request, grant));
      },
    }),

    route({
      method: "get",
      path: "/v1/caches/:cache/archives/:digest",
      guard: access.readerOfScopes,
      async handle(request, response, grant) {
        const digest = validate(Digest, request.params.digest, "digest");
        const [archive] = await core.objects.find(grant, "native", [digest]);
        if (archive === undefined) throw notFound();
        response.set({
          ETag: `"${digest}"`,
          "Cache-Control": keepForEver(grant.isShareable),
        });
        if (request.fresh) response.status(304).end();
        else if (!(await sendObject(core, response, archive, { scope: grant.scope, mayRedirect: true })))
          throw notFound();
      },
    }),
  ];
};

const notFound = () => new ApiError(404, "archive_not_found", "This cache has no such archive.");
