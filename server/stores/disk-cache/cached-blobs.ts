import { type BlobStore, OBJECTS_PREFIX, type StreamedBody } from "../blob-store.js";
import { asBlob, readWhole } from "../read-blob.js";
import { type Copies, type Draft, SMALL_BYTES } from "./copies.js";

/** "shared" is a read that waited for another's request to the store. */
export type ReadResult = "hit" | "miss" | "shared";

type Blob = NonNullable<Awaited<ReturnType<BlobStore["get"]>>>;

/** What one request to the store gave. A stream can serve only one of the readers that waited for it. */
type Fetched = { absent?: true; whole?: Buffer; stream?: Blob };

/**
 * Keeps copies of the blobs that never change as they are read or written, and makes one request for many readers.
 * A copy can outlive its blob's deletion by another replica; by then the index no longer leads anyone to it.
 */
export function withCopies(store: BlobStore, copies: Copies, observe: (result: ReadResult) => void): BlobStore {
  const underWay = new Map<string, Promise<Fetched>>();

  async function get(key: string): Promise<Blob | undefined> {
    if (!key.startsWith(OBJECTS_PREFIX)) return store.get(key);
    const copy = await copies.open(key);
    observe(copy ? "hit" : underWay.has(key) ? "shared" : "miss");
    if (copy) return copy;

    const fetching = underWay.get(key) ?? fetchBlob(key).finally(() => underWay.delete(key));
    underWay.set(key, fetching);
    const fetched = await fetching;
    if (fetched.absent) return undefined;
    if (fetched.whole) return asBlob(fetched.whole);
    const { stream } = fetched;
    fetched.stream = undefined;
    return stream ?? (await copies.open(key)) ?? store.get(key);
  }

  /** Reads at the store's pace and not a client's, so that a slow client holds up nobody else. */
  async function fetchBlob(key: string): Promise<Fetched> {
    const blob = await store.get(key);
    if (blob === undefined) return { absent: true };
    if (blob.size <= SMALL_BYTES) {
      const whole = await readWhole(blob.body, blob.size);
      copies.keep(key, whole);
      return { whole };
    }
    if (!copies.admits(blob.size)) return { stream: blob };
    await drafting(key, blob.size, async (draft) => {
      for await (const chunk of blob.body) draft.write(chunk);
    });
    return {};
  }

  async function put(key: string, body: Buffer | StreamedBody): Promise<void> {
    if (!key.startsWith(OBJECTS_PREFIX)) return store.put(key, body);
    if (Buffer.isBuffer(body)) return store.put(key, body).then(() => copies.keep(key, body));
    if (!copies.admits(body.size)) return store.put(key, body);
    await drafting(key, body.size, (draft) => store.put(key, { size: body.size, chunks: copiedTo(draft, body) }));
  }

  async function drafting(key: string, size: number, fill: (draft: Draft) => Promise<void>): Promise<void> {
    const draft = copies.begin(key, size);
    try {
      await fill(draft);
      draft.finish();
    } finally {
      draft.discard();
    }
  }

  return {
    ...store,
    get,
    put,
    readInto(key, target) {
      const found = copies.readInto(key, target);
      if (found) observe("hit");
      return found;
    },
    async delete(keys) {
      await store.delete(keys);
      for (const key of keys) copies.forget(key);
    },
  };
}

async function* copiedTo(draft: Draft, body: StreamedBody): AsyncGenerator<Buffer> {
  for await (const chunk of body.chunks) {
    draft.write(chunk);
    yield chunk;
  }
}
