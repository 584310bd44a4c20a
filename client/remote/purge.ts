import { z } from "zod";
import { PURGE_LINES_TYPE, PurgeProgress, PurgeReply, type PurgeRequest } from "../../protocol/admin-api.js";
import { ErrorReply } from "../../protocol/errors.js";
import type { Connection } from "./connection.js";
import { cutShort, serverError, TransientError, withRetries } from "./failures.js";
import type { HttpReply } from "./http.js";
import { readJsonLines } from "./json-lines.js";
import { readJson } from "./replies.js";

const Line = z.union([PurgeProgress, PurgeReply, ErrorReply]);
const LONGEST_LINE = 64 * 1024;
const PASSING_FAULTS = ["store_unavailable", "index_rebuilding"];

/** Follows a purge to its end, over as many connections as it takes. */
export function followPurge(
  connection: Connection,
  json: PurgeRequest,
  onProgress: (progress: PurgeProgress) => void,
): Promise<PurgeReply> {
  let runId: string | undefined;

  async function follow(reply: HttpReply, madeProgress: () => void): Promise<PurgeReply> {
    if (!reply.headers["content-type"]?.startsWith(PURGE_LINES_TYPE)) return (await readJson(reply, PurgeReply)).value;
    const resumed = runId;
    for await (const line of readJsonLines(reply, Line, LONGEST_LINE)) {
      if ("entries" in line) return line;
      if ("error" in line) {
        const { code, message, hint = "The server's log has the cause." } = line.error;
        if (PASSING_FAULTS.includes(code)) throw new TransientError("server-busy", message, hint);
        throw serverError(code.replaceAll("_", "-"), message, hint);
      }
      // A run that fails and is started anew is no progress.
      if (line.id === resumed) madeProgress();
      runId = line.id;
      onProgress(line);
    }
    throw cutShort(reply.url, "the purge's count did not come");
  }

  return withRetries((madeProgress) => {
    const query = new URLSearchParams({ progress: "true", ...(runId && { resume: runId }) });
    const path = `/v1/caches/${connection.server.cache}/purge?${query}`;
    return connection.attempt({ method: "POST", path, json }, (reply) => follow(reply, madeProgress));
  }, connection);
}
