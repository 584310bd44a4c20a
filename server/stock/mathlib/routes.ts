import type { ServerResponse } from "node:http";
import { TRUSTED_SCOPE } from "../../../protocol/names.js";
import type { Grant } from "../../access/access.js";
import type { RouteContext } from "../../context.js";
import { ApiError } from "../../errors.js";
import { type Route, route } from "../../http/route.js";
import { pathSegments } from "../path-segments.js";
import { readShortcut } from "../read-shortcut.js";
import { receiveFile } from "../receive-file.js";
import { renderError } from "../render-error.js";
import { createContentCheck } from "./content.js";
import type { Mirror } from "./mirror.js";
import { isCanonical, type MathlibPath, parseMathlibPath } from "./paths.js";
import { sendFile } from "./send-file.js";

const PLAIN_URL = /^\/mathlib\/([\w.-]+)\/([\w.-]+(?:\/[\w.-]+)*)$/;

export function mathlibRoutes({ core, access }: RouteContext, mirror: Mirror | undefined): Route[] {
  async function get(response: ServerResponse, grant: Grant, rest: string): Promise<void> {
    const path = pathOf(rest, 404);
    const isHit = await sendFile(core, mirror, response, grant, path);
    if (path.kind === "archive" && response.req.method === "GET") {
      const { cache, scope } = grant;
      core.events.emit("lookup", { cache, scope, protocol: "mathlib", hits: Number(isHit), misses: Number(!isHit) });
    }
    if (isHit) return;
    const message = mirror
      ? "Neither this cache nor Mathlib's has such a file."
      : "This cache has no such file, and its mirror is off.";
    throw new ApiError(404, "file_not_found", message);
  }

  return [
    route({
      method: "get",
      path: "/mathlib/:cache/*path",
      guard: access.reader,
      renderError,
      handle: (request, response, grant) => get(response, grant, pathSegments(request).join("/")),
      shortcut: readShortcut(access, PLAIN_URL, get),
    }),

    route({
      method: "put",
      path: "/mathlib/:cache/*path",
      guard: access.writer,
      renderError,
      async handle(request, response, grant) {
        const { kind, write: name } = pathOf(pathSegments(request).join("/"), 400);
        if (isCanonical(name) && grant.scope !== TRUSTED_SCOPE) {
          throw new ApiError(403, "canonical_name", "An untrusted scope cannot upload under Mathlib's own names.", {
            hint: "Upload as a fork: add /forks/OWNER/REPO to MATHLIB_CACHE_PUT_URL and MATHLIB_CACHE_GET_URL.",
          });
        }
        const replace = request.headers["if-none-match"] !== "*";
        const createCheck = () => createContentCheck(kind);
        const outcome = await receiveFile(core, request, {
          writer: grant,
          protocol: "mathlib",
          name,
          replace,
          createCheck,
        });
        if (outcome === "stored" && kind === "archive") {
          const bytes = Number(request.headers["content-length"]);
          core.events.emit("publish", { writer: grant, modules: [{ package: "", module: name }], bytes });
        }
        response.status(outcome === "stored" ? 200 : 412).end();
      },
    }),
  ];
}

function pathOf(text: string, refusal: 400 | 404): MathlibPath {
  const path = parseMathlibPath(text);
  if (path !== undefined) return path;
  throw new ApiError(refusal, "invalid_name", "This is not the path of one of Mathlib's archives or markers.", {
    hint: "Check the URL against `lake-cache config mathlib`.",
  });
}
