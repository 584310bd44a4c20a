import type { Request, Response } from "express";
import pLimit from "p-limit";
import { compile } from "zod";
import { LookupRequest, NearestRequest, OwnLookupRequest } from "../../protocol/transfer-api.js";
import { findByOwnKey } from "../cache/find-by-own-key.js";
import { type FoundRow, findEntries, findNearest } from "../cache/find-entries.js";
import type { Place } from "../cache/model.js";
import { createRowMemo } from "../cache/row-memo.js";
import type { RouteGroup } from "../context.js";
import { parseJson, readJson, receiveJson, type SentJson } from "../http/read-json.js";
import { route } from "../http/route.js";
import { writeBody } from "../http/write-body.js";
import { type Accepted, type EncodedReply, encodeStream, encodeWhole } from "./encode-entries.js";

/** Enough for all of Mathlib. */
const ROW_MEMO_BYTES = 32 * 1024 * 1024;
/** More would add no speed, and each needs a large buffer. */
const PARALLEL_ANSWERS = 4;
/** A longer reply is streamed, so that a slow client does not hold it in memory. */
const LONGEST_HELD = 2 * 1024 * 1024;

const CompiledLookupRequest = compile(LookupRequest);

type Purpose = LookupRequest["purpose"];

/** It is complete once the entries have been read to their end. */
interface Tally {
  purpose: Purpose;
  keys: number;
  hits: number;
  rows: string[];
}

interface Lookup {
  reply: EncodedReply;
  tally: Tally;
}

export const lookupRoutes: RouteGroup = ({ core, access }) => {
  const inTurn = pLimit(PARALLEL_ANSWERS);
  const rowMemo = createRowMemo<FoundRow>(core, ROW_MEMO_BYTES);

  function startLookup(place: Place, body: SentJson) {
    const request = parseJson(body, CompiledLookupRequest);
    const keys = [...new Set(request.keys)];
    const tally: Tally = { purpose: request.purpose, keys: keys.length, hits: 0, rows: [] };
    const isHit = new Uint8Array(keys.length);
    const found = findEntries(core.ledger.partition(place.cache), rowMemo, place, keys, (position, row) => {
      if (!isHit[position]) tally.hits++;
      isHit[position] = 1;
      tally.rows.push(row);
    });
    return { found, tally };
  }

  async function completeIfShort(place: Place, body: SentJson, accepted: Accepted): Promise<Lookup | undefined> {
    const { found, tally } = startLookup(place, body);
    const whole = await encodeWhole(found, accepted);
    if (whole === undefined || whole.bytes.length > LONGEST_HELD) return undefined;
    return { reply: { encoding: whole.encoding, pieces: [whole.bytes], hasEntries: tally.hits > 0 }, tally };
  }

  function streamLookup(place: Place, body: SentJson, accepted: Accepted): Lookup {
    const { found, tally } = startLookup(place, body);
    return { reply: encodeStream(found, accepted), tally };
  }

  /** A failure before the first piece is an error reply; a later one cuts the connection. */
  async function send(response: Response, { cache, scope }: Place, reply: EncodedReply, purpose: Purpose) {
    const { encoding, pieces } = reply;
    response.type("json").vary("Accept-Encoding");
    if (encoding !== "identity") response.setHeader("Content-Encoding", encoding);
    let bytes = 0;
    for await (const piece of pieces) {
      await writeBody(response, piece);
      bytes += piece.length;
    }
    response.end();
    // A download is what `get` prints as one: neither an empty reply, nor what `put` reads to learn what is stored.
    if (!reply.hasEntries || (purpose !== "get" && purpose !== "prefetch")) return;
    core.events.emit("transfer", { cache, scope, protocol: "native", direction: "out", bytes });
  }

  return [
    route({
      method: "post",
      path: "/v1/caches/:cache/lookup",
      guard: access.readerOfScopes,
      async handle(request, response, grant) {
        const { cache, scope } = grant;
        const body = await receiveJson(request);
        const accepted = acceptedBy(request);
        // A cache that is being rebuilt is waited for here, where it takes no turn from the others.
        await core.ledger.partition(cache).lastCommit();
        const lookup = (await inTurn(completeIfShort, grant, body, accepted)) ?? streamLookup(grant, body, accepted);
        await send(response, grant, lookup.reply, lookup.tally.purpose);

        const { purpose, keys, hits, rows } = lookup.tally;
        if (purpose !== "inspect") core.lastUse.note(cache, rows);
        if (purpose === "get")
          core.events.emit("lookup", { cache, scope, protocol: "native", hits, misses: keys - hits });
      },
    }),

    route({
      method: "post",
      path: "/v1/caches/:cache/lookup-own",
      guard: access.readerOfScopes,
      async handle(request, response, grant) {
        const wanted = await readJson(request, OwnLookupRequest);
        const rows: string[] = [];
        const found = findByOwnKey(core.ledger.partition(grant.cache), grant, wanted, (row) => rows.push(row));
        await send(response, grant, encodeStream(found, acceptedBy(request)), wanted.purpose);
        if (wanted.purpose !== "inspect") core.lastUse.note(grant.cache, rows);
      },
    }),

    route({
      method: "post",
      path: "/v1/caches/:cache/nearest",
      guard: access.readerOfScopes,
      async handle(request, response, grant) {
        const found = findNearest(core.ledger.partition(grant.cache), grant, await readJson(request, NearestRequest));
        await send(response, grant, encodeStream(found, acceptedBy(request)), "get");
      },
    }),
  ];
};

function acceptedBy(request: Request): Accepted {
  return { br: request.acceptsEncodings("br") !== false, gzip: request.acceptsEncodings("gzip") !== false };
}
