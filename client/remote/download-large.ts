import { closeSync, openSync, writeFileSync } from "node:fs";
import { errorCode } from "../../protocol/support/error-code.js";
import type { Connection } from "./connection.js";
import type { ArchiveRef } from "./download-archives.js";
import { withRetries } from "./failures.js";

/** Writes an archive to `path` as it arrives. Its digest is for the caller to check, who reads it anyway. */
export async function downloadToFile(
  connection: Connection,
  { digest, size }: ArchiveRef,
  path: string,
): Promise<"archive-gone" | "archive-damaged" | undefined> {
  const attempt = () =>
    connection.attempt({ method: "GET", path: `archives/${digest}` }, async (reply) => {
      const file = openSync(path, "w");
      let received = 0;
      try {
        for await (const chunk of reply.body) {
          received += chunk.length;
          if (received > size) break;
          connection.bytes += chunk.length;
          writeFileSync(file, chunk);
        }
      } finally {
        closeSync(file);
      }
      return received === size ? undefined : ("archive-damaged" as const);
    });
  try {
    return await withRetries(attempt, connection);
  } catch (error) {
    if (errorCode(error) === "archive-not-found") return "archive-gone";
    throw error;
  }
}
