import { createHash } from "node:crypto";

/** SHA-256 in hex, of more than should be held in memory. */
export async function hashStream(chunks: AsyncIterable<Buffer>): Promise<string> {
  const hash = createHash("sha256");
  for await (const chunk of chunks) hash.update(chunk);
  return hash.digest("hex");
}
