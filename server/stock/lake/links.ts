import { createHmac, randomBytes, timingSafeEqual } from "node:crypto";
import { z } from "zod";
import { Name } from "../../../protocol/schemas.js";
import { inChunks } from "../../../protocol/support/in-chunks.js";
import type { Place } from "../../cache/model.js";
import { objectRow, type StoredObject } from "../../cache/object-rows.js";
import type { Core } from "../../core.js";
import { ApiError } from "../../errors.js";
import { validate } from "../../http/read-json.js";
import type { BlobStore } from "../../stores/blob-store.js";
import { readBlob } from "../../stores/read-blob.js";
import { StoreError } from "../../stores/store-error.js";

const KEY_BLOB = "v1/lake-link-key";
const LIFETIME_SECONDS = 60 * 60;
const HASHES_PER_CALL = 10_000;
const NO_SIGNATURE = "0".repeat(32);

const LinkQuery = z.object({
  scope: Name,
  expires: z.string().regex(/^\d{1,12}$/),
  signature: z.string().regex(/^[0-9a-f]{32}$/),
});

/**
 * Links that each open one artifact for a while, so that the URLs which Lake prints hold no token. The key is in the
 * blob store alone, and a signature needs the artifact's random upload id too: a copy of the index opens nothing, and
 * a copy of the blob store only what it already holds.
 */
export function createLinks({ stores, objects, caches }: Core) {
  let loadedKey: Buffer | undefined;

  async function signer(scope: string, expires: string) {
    loadedKey ??= await loadKey(stores.blobs);
    const key = loadedKey;
    return (artifact: StoredObject) =>
      createHmac("sha256", key)
        .update([artifact.cache, objectRow(artifact), artifact.upload, scope, expires].join("\n"))
        .digest("hex")
        .slice(0, NO_SIGNATURE.length);
  }

  return {
    /** One for each hash, relative to the cache's URL. That of an absent artifact gives a 404. */
    async make(place: Place, hashes: readonly string[]): Promise<string[]> {
      const expires = String(Math.floor(Date.now() / 1000) + LIFETIME_SECONDS);
      const sign = await signer(place.scope, expires);
      const links: string[] = [];
      for (const chunk of inChunks(hashes, HASHES_PER_CALL)) {
        for (const [position, artifact] of (await objects.find(place, "lake", chunk)).entries()) {
          const signature = artifact ? sign(artifact) : NO_SIGNATURE;
          links.push(`links/${chunk[position]}.art?scope=${place.scope}&expires=${expires}&signature=${signature}`);
        }
      }
      return links;
    },

    /** A wrong signature looks like an absent artifact or cache. */
    async follow(cache: string, hash: string, query: unknown) {
      const { scope, expires, signature } = validate(LinkQuery, query, "link");
      if (Number(expires) * 1000 < Date.now()) {
        throw new ApiError(403, "link_expired", "This link has expired.", { hint: "Run `lake cache get` again." });
      }
      if ((await caches.settings(cache)) === undefined) return undefined;
      const [artifact] = await objects.find({ cache, scope }, "lake", [hash]);
      if (artifact === undefined) return undefined;
      const expected = (await signer(scope, expires))(artifact);
      return timingSafeEqual(Buffer.from(expected), Buffer.from(signature)) ? { scope, artifact } : undefined;
    },
  };
}

/** Replicas that race to make the key all end up with the winner's. */
async function loadKey(blobs: BlobStore): Promise<Buffer> {
  let key = await readBlob(blobs, KEY_BLOB);
  if (key === undefined) {
    await blobs.create(KEY_BLOB, randomBytes(32));
    key = await readBlob(blobs, KEY_BLOB);
  }
  if (key === undefined) throw new StoreError("blobs", `${KEY_BLOB} is still being written by another replica`);
  return key;
}
