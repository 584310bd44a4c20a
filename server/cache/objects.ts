import { createHash, randomBytes } from "node:crypto";
import type { Readable } from "node:stream";
import type { Logger } from "pino";
import { sha256 } from "../../protocol/digest.js";
import { inChunks } from "../../protocol/support/in-chunks.js";
import { ApiError } from "../errors.js";
import type { Transaction } from "../journal/draft.js";
import type { Ledger } from "../journal/ledger.js";
import type { BlobStore, StreamedBody } from "../stores/blob-store.js";
import type { Events } from "./events.js";
import type { LastUse } from "./last-use.js";
import type { Place, Protocol, Writer } from "./model.js";
import {
  addObjectToTotals,
  blobKey,
  dropObjects,
  findObjects,
  objectRow,
  readObjects,
  type StoredObject,
  writeObject,
} from "./object-rows.js";
import { noteWriter } from "./origins.js";
import { checkQuota } from "./quota.js";
import type { Space } from "./space.js";
import { readTotals, writeTotals } from "./totals.js";

const MAX_NAME_BYTES = 1000;
const KEYS_PER_CALL = 10_000;

interface Dependencies {
  blobs: BlobStore;
  ledger: Ledger;
  space: Space;
  lastUse: LastUse;
  events: Events;
  log: Logger;
}

export interface CommitOptions {
  /** Whether to replace what has the name in the writer's own scope. By default a name is written once. */
  replace?: boolean;
  /** Runs first in the same transaction, and may throw to refuse. */
  prepare?(transaction: Transaction): Promise<void>;
}

export type Objects = ReturnType<typeof createObjects>;

/** Stores and finds objects. A name is any text of at most 1,000 bytes without control characters. */
export function createObjects({ blobs, ledger, space, lastUse, events, log }: Dependencies) {
  /** By the index alone. */
  function find(place: Place, protocol: Protocol, names: readonly string[]) {
    if (protocol !== "native") names.forEach(checkName);
    return findObjects(ledger.partition(place.cache), place, protocol, names);
  }

  /** Like `find`, but asks the blob store too, and forgets what has gone from there. */
  async function findIntact(place: Place, protocol: Protocol, names: readonly string[]) {
    const found = await find(place, protocol, names);
    const listed = found.filter((object) => object !== undefined);
    const lost = new Set<StoredObject | undefined>();
    for (const chunk of inChunks(listed, KEYS_PER_CALL)) {
      const sizes = await blobs.sizes(chunk.map(blobKey));
      const gone = chunk.filter((object, position) => sizes[position] !== object.size);
      await forget(place.cache, gone);
      for (const object of gone) lost.add(object);
    }
    return found.map((object) => (lost.has(object) ? undefined : object));
  }

  /** Makes misses of objects whose blobs are gone or cut short, so that they can be stored again. */
  async function forget(cache: string, lost: readonly StoredObject[]): Promise<void> {
    if (lost.length === 0) return;
    const dropped = await ledger.partition(cache).transact((transaction) => dropObjects(transaction, lost));
    if (dropped.length === 0) return;
    log.warn({ cache, count: dropped.length, first: dropped.map(blobKey)[0] }, "objects are gone from the blob store");
    for (const { protocol, size } of dropped) {
      events.emit("removal", { cache, protocol, reason: "lost", kind: "object", bytes: size });
    }
  }

  /** The object's bytes, or undefined if they have gone, which makes it a miss from now on. */
  async function open(object: StoredObject): Promise<Readable | undefined> {
    const blob = await blobs.get(blobKey(object));
    if (blob?.size === object.size) return blob.body;
    blob?.body.destroy();
    await forget(object.cache, [object]);
    return undefined;
  }

  /** Writes the blob, which nobody can see until `commit`. An archive of ours must have its SHA-256 as its name. */
  async function stage(writer: Writer, protocol: Protocol, name: string, body: Buffer | StreamedBody) {
    checkName(name);
    const object: StoredObject = {
      cache: writer.cache,
      protocol,
      scope: writer.scope,
      name,
      size: sizeOf(body),
      upload: randomBytes(8).toString("hex"),
      storedAt: Date.now(),
      uploader: writer.uploader,
      namedIn: 0,
      sha256: "",
      isRecord: false,
    };
    function takeDigest(digest: string): void {
      object.sha256 = digest;
      if (protocol !== "native" || digest === name) return;
      throw new ApiError(400, "digest_mismatch", `The archive sent as ${name} has the SHA-256 ${digest}.`, {
        hint: "It was damaged on the way. Send it again.",
      });
    }
    if (Buffer.isBuffer(body)) takeDigest(sha256(body));
    const checked = Buffer.isBuffer(body) ? body : { size: body.size, chunks: digesting(body, takeDigest) };
    await blobs.put(blobKey(object), checked);
    return object;
  }

  const discard = (objects: readonly StoredObject[]) => blobs.delete(objects.map(blobKey));

  /** Makes staged objects with distinct names visible, and returns how many were new. The others are discarded. */
  async function commit(writer: Writer, staged: readonly StoredObject[], options: CommitOptions = {}): Promise<number> {
    const quota = await space.quotaOf(writer);
    const add = async (transaction: Transaction) => {
      await options.prepare?.(transaction);
      const [current, totals] = await Promise.all([readObjects(transaction, staged), readTotals(transaction)]);
      const outcome = { stored: 0, unused: [] as StoredObject[] };
      let isChanged = false;
      for (const [position, object] of staged.entries()) {
        const rival = current[position];
        if (rival?.upload === object.upload) {
          outcome.stored++;
        } else if (rival && !options.replace) {
          outcome.unused.push(object);
        } else {
          outcome.stored++;
          if (rival) outcome.unused.push(rival);
          // A replacement inherits whatever named its rival, so to eviction it must look newly named.
          writeObject(transaction, { ...object, namedIn: transaction.sequence });
          if (rival) addObjectToTotals(totals, rival, -1);
          addObjectToTotals(totals, object);
          isChanged = true;
        }
      }
      if (isChanged) {
        checkQuota(totals, writer, quota);
        writeTotals(transaction, totals);
        await noteWriter(transaction, writer);
      }
      return outcome;
    };
    try {
      const { stored, unused } = await ledger.partition(writer.cache).transact(add);
      await discard(unused);
      return stored;
    } catch (error) {
      // After a store's failure the commit may count all the same. If it does not, eviction sweeps the blobs.
      if (error instanceof ApiError) await discard(staged);
      throw error;
    }
  }

  /**
   * Stores one object. If the writer can already read one of that name, the body is left unread. To refuse bytes,
   * make the body's chunks throw.
   */
  async function put(
    writer: Writer,
    protocol: Protocol,
    name: string,
    body: Buffer | StreamedBody,
    { replace = false } = {},
  ): Promise<"stored" | "present"> {
    const [present] = replace ? [] : await findIntact(writer, protocol, [name]);
    if (present) {
      noteUse(present);
      return "present";
    }
    return space.during(writer, async (take) => {
      take(sizeOf(body));
      const staged = await stage(writer, protocol, name, body);
      return (await commit(writer, [staged], { replace })) > 0 ? "stored" : "present";
    });
  }

  /** Keeps a stock protocol's object from eviction. Archives of ours live by their entries instead. */
  function noteUse(object: StoredObject): void {
    if (object.protocol !== "native") lastUse.note(object.cache, [objectRow(object)]);
  }

  return { find, findIntact, open, put, noteUse, stage, commit, discard };
}

const sizeOf = (body: Buffer | StreamedBody) => (Buffer.isBuffer(body) ? body.length : body.size);

function checkName(name: string): void {
  if (Buffer.byteLength(name) <= MAX_NAME_BYTES && !/[\p{Cc}\p{Cs}]/u.test(name)) return;
  throw new ApiError(400, "invalid_name", `A name may have ${MAX_NAME_BYTES} bytes, and no control character.`);
}

async function* digesting(body: StreamedBody, takeDigest: (digest: string) => void): AsyncGenerator<Buffer> {
  const hash = createHash("sha256");
  let received = 0;
  for await (const chunk of body.chunks) {
    received += chunk.length;
    if (received > body.size) break;
    hash.update(chunk);
    yield chunk;
  }
  if (received !== body.size) throw new ApiError(400, "wrong_length", `The body is not ${body.size} bytes long.`);
  takeDigest(hash.digest("hex"));
}
