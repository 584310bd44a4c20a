import type { IncomingMessage, ServerResponse } from "node:http";
import { LIMITS } from "../../../protocol/limits.js";
import type { Place, Writer } from "../../cache/model.js";
import type { Core } from "../../core.js";
import { ApiError } from "../../errors.js";
import { readBody } from "../../http/read-json.js";
import type { StockMetrics } from "../metrics.js";
import { artifactsOf, countMappings } from "./mappings.js";
import { aliasesOf } from "./names.js";

/** A revision's mappings are a record: served only while all their artifacts exist, which they keep alive. */
export function createRevisions({ records, events }: Core, metrics: StockMetrics) {
  async function findFirst(place: Place, names: readonly string[]): Promise<Buffer | undefined> {
    for (const name of names) {
      const record = (await records.get(place, "lake", name)) ?? (await findByAlias(place, name));
      if (record) return record.body;
    }
    return undefined;
  }

  /** An alias is a record that holds a revision's name. */
  async function findByAlias(place: Place, name: string) {
    const { aliases, hasScope } = aliasesOf(name);
    for (const alias of hasScope ? [] : aliases) {
      const target = await records.get(place, "lake", alias);
      const record = target && (await records.get(place, "lake", String(target.body)));
      if (record) return record;
    }
    return undefined;
  }

  /** Lake walks back until a revision answers, so one that is absent says nothing about any module. */
  function count({ cache, scope }: Place, mappings: Buffer | undefined): void {
    metrics.revisionLookups.inc({ cache, result: mappings ? "hit" : "miss" });
    if (mappings === undefined) return;
    events.emit("lookup", { cache, scope, protocol: "lake", hits: countMappings(mappings), misses: 0 });
    events.emit("transfer", { cache, scope, protocol: "lake", direction: "out", bytes: mappings.length });
  }

  return {
    async receive(request: IncomingMessage, writer: Writer, name: string): Promise<void> {
      const body = await readBody(request, LIMITS.jsonBytes);
      await records.put(writer, "lake", name, { names: artifactsOf(body), body });
      const { aliases, hasScope } = aliasesOf(name);
      const pointer = { names: [], body: Buffer.from(name) };
      if (hasScope) await Promise.all(aliases.map((alias) => records.put(writer, "lake", alias, pointer)));
      const { cache, scope } = writer;
      events.emit("transfer", { cache, scope, protocol: "lake", direction: "in", bytes: body.length });
      // Mappings do not name their modules, so the revision stands for each.
      const modules = Array(countMappings(body)).fill({ package: "", module: name });
      events.emit("publish", { writer, modules, bytes: body.length });
    },

    /** Answers with the first of these revisions that can be served. */
    async send(response: ServerResponse, place: Place, names: readonly string[]): Promise<void> {
      const mappings = await findFirst(place, names);
      if (response.req.method === "GET") count(place, mappings);
      if (mappings === undefined) throw new ApiError(404, "revision_not_found", "This cache has no such revision.");
      response.writeHead(200, {
        "Content-Type": "application/vnd.reservoir.outputs+json-lines",
        "Content-Length": mappings.length,
        "Cache-Control": "no-store",
      });
      response.end(mappings);
    },
  };
}
