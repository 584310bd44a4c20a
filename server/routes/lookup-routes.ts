import type { Response } from "express";
import { LookupRequest, NearestRequest } from "../../protocol/transfer-api.js";
import { createAnswerMemo } from "../cache/answer-memo.js";
import { findEntries, findNearest } from "../cache/find-entries.js";
import type { Place } from "../cache/model.js";
import { parseJson, readJson, receiveJson, type SentJson } from "../http/read-json.js";
import { type RouteGroup, route } from "../http/route.js";
import { writeBody } from "../http/write-body.js";
import { chooseEncoding, type Encoding, encodeEntries } from "./encode-entries.js";

const MIB = 1024 * 1024;
/** Enough for all of Mathlib. */
const MEMO_BYTES = 10 * MIB;
/** A longer reply is streamed to each client afresh. */
const LONGEST_REMEMBERED = 2 * MIB;
const BYTES_PER_KEY = 250;

/** A look-up's reply, and its tally, which is complete once the reply has been read to its end. */
interface Lookup {
  reply: AsyncIterable<Buffer> | Buffer[];
  tally: { purpose: LookupRequest["purpose"]; keys: number; hits: number; rows: string[] };
}

export const lookupRoutes: RouteGroup = ({ core, access }) => {
  const memo = createAnswerMemo<{ lookup?: Lookup; bytes: number }>(core, MEMO_BYTES, ({ bytes }) => bytes);

  function startLookup(place: Place, body: SentJson, encoding: Encoding): Lookup {
    const request = parseJson(body, LookupRequest);
    const keys = [...new Set(request.keys)];
    const tally: Lookup["tally"] = { purpose: request.purpose, keys: keys.length, hits: 0, rows: [] };
    const isHit = new Uint8Array(keys.length);
    const found = findEntries(core.ledger.partition(place.cache), place, keys, (position, row) => {
      if (!isHit[position]) tally.hits++;
      isHit[position] = 1;
      tally.rows.push(row);
    });
    return { reply: encodeEntries(found, encoding), tally };
  }

  /** A failure before the first piece is an error reply; a later one cuts the connection. */
  async function send(response: Response, { cache, scope }: Place, reply: Lookup["reply"], encoding: Encoding) {
    response.type("json").vary("Accept-Encoding");
    if (encoding !== "identity") response.setHeader("Content-Encoding", encoding);
    let bytes = 0;
    for await (const piece of reply) {
      await writeBody(response, piece);
      bytes += piece.length;
    }
    response.end();
    core.events.emit("transfer", { cache, scope, protocol: "native", direction: "out", bytes });
  }

  return [
    route({
      method: "post",
      path: "/v1/caches/:cache/lookup",
      guard: access.reader,
      async handle(request, response, grant) {
        const { cache, scope } = grant;
        const body = await receiveJson(request);
        const encoding = chooseEncoding(request);
        const start = () => startLookup(grant, body, encoding);
        const { lookup = start() } = await memo(grant, body.bytes, () => completeIfShort(start()), encoding);
        await send(response, grant, lookup.reply, encoding);

        const { purpose, keys, hits, rows } = lookup.tally;
        if (purpose !== "inspect") core.lastUse.note(cache, rows);
        if (purpose === "get")
          core.events.emit("lookup", { cache, scope, protocol: "native", hits, misses: keys - hits });
      },
    }),

    route({
      method: "post",
      path: "/v1/caches/:cache/nearest",
      guard: access.reader,
      async handle(request, response, grant) {
        const found = findNearest(core.ledger.partition(grant.cache), grant, await readJson(request, NearestRequest));
        const encoding = chooseEncoding(request);
        await send(response, grant, encodeEntries(found, encoding), encoding);
      },
    }),
  ];
};

async function completeIfShort({ reply, tally }: Lookup) {
  const pieces: Buffer[] = [];
  let length = 0;
  for await (const piece of reply) {
    pieces.push(piece);
    length += piece.length;
    if (length > LONGEST_REMEMBERED) return { bytes: BYTES_PER_KEY };
  }
  return { lookup: { reply: [Buffer.concat(pieces)], tally }, bytes: length + (tally.keys + 2) * BYTES_PER_KEY };
}
