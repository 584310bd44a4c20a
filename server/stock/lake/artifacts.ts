import type { IncomingMessage, ServerResponse } from "node:http";
import { createLakeHasher } from "../../../protocol/lake-hash/hasher.js";
import type { Grant } from "../../access/access.js";
import type { StoredObject } from "../../cache/object-rows.js";
import type { Core } from "../../core.js";
import { ApiError } from "../../errors.js";
import { keepForEver, sendObject } from "../../http/send-object.js";
import { type ContentCheck, receiveFile } from "../receive-file.js";

type Reader = Pick<Grant, "cache" | "scope" | "isShareable">;

/** A name is written once: collisions of Lake's hash can be forged. */
export async function receiveArtifact(core: Core, request: IncomingMessage, writer: Grant, hash: string) {
  const createCheck = (size: number) => createHashCheck(hash, size);
  await receiveFile(core, request, { writer, protocol: "lake", name: hash, createCheck });
}

/** Its module was counted as a hit with the mappings, so only a failure to supply it is counted here. */
export async function sendArtifact(
  core: Core,
  response: ServerResponse,
  { cache, scope, isShareable }: Reader,
  artifact: StoredObject | undefined,
): Promise<void> {
  const headers = {
    "Content-Type": "application/vnd.reservoir.artifact",
    "Cache-Control": keepForEver(isShareable),
  };
  if (artifact && (await sendObject(core, response, artifact, { scope, headers, mayRedirect: true }))) return;
  if (response.req.method === "GET") core.events.emit("lookup", { cache, scope, protocol: "lake", hits: 0, misses: 1 });
  throw artifactNotFound();
}

export function artifactNotFound(): ApiError {
  return new ApiError(404, "artifact_not_found", "This cache has no such artifact.");
}

/** A request does not say which Lake sent it, so either of Lake's hashes will do. */
function createHashCheck(hash: string, size: number): ContentCheck {
  const hasher = createLakeHasher(size);
  return {
    update: (chunk) => hasher.update(chunk),
    problem() {
      const { plain, mixed } = hasher.digest();
      return hash === plain || hash === mixed ? undefined : `it is named ${hash}, but its hash is ${mixed}`;
    },
  };
}
