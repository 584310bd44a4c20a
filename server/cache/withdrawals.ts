// A withdrawal records that something was taken back, which an absent row cannot tell from something never given. With
// the revocations of builds, these are what a restored backup must not undo: a rebuild carries over those that the old
// index has and the journal lacks.
import { z } from "zod";
import { PurgeRequest } from "../../protocol/admin-api.js";
import { Timestamp } from "../../protocol/schemas.js";
import { Revocation } from "../../protocol/transfer-api.js";
import type { Reader, Transaction } from "../journal/draft.js";
import type { Row } from "../journal/journal.js";
import { appendRevocation } from "./revocations.js";

/** A row of a cache's settings. It says that the cache may hold purged builds again. */
export const REVIVED_ROW = "revived";

const Withdrawal = z.discriminatedUnion("kind", [
  z.object({ kind: z.literal("token"), id: z.string(), at: Timestamp }),
  /** A cache that is made public has one too, so that the later of two is known. */
  z.object({ kind: z.literal("readers"), id: z.string(), at: Timestamp, isPublic: z.boolean() }),
  /** Of a purge that took stock clients' files, which no revocation names. */
  z.object({ kind: z.literal("purge"), id: z.string(), at: Timestamp, request: PurgeRequest }),
]);
type Withdrawal = z.infer<typeof Withdrawal>;

/** Replaces any withdrawal of that kind and id. */
export function recordWithdrawal(transaction: Transaction, withdrawal: Withdrawal): void {
  transaction.set("withdrawals", `${withdrawal.kind} ${withdrawal.id}`, JSON.stringify(withdrawal));
}

/** The recorded purges, each limited to what was stored before it ran. */
export async function readPurges(reader: Reader): Promise<PurgeRequest[]> {
  return [...(await reader.readAll("withdrawals")).values()].flatMap((text) => {
    const withdrawal: Withdrawal = JSON.parse(text);
    if (withdrawal.kind !== "purge") return [];
    return { ...withdrawal.request, until: Math.min(withdrawal.request.until ?? withdrawal.at, withdrawal.at) };
  });
}

/** Carries out again those of the old index's withdrawals and revocations that the journal lacks. */
export async function reinstate(transaction: Transaction, rows: readonly Row[]): Promise<void> {
  for (const [table, key, text] of rows) {
    const [journaled] = await transaction.read(table === "revocations" ? table : "withdrawals", [key]);
    if (journaled === text) continue;
    const revocation = table === "revocations" ? parseIfSound(Revocation, text) : undefined;
    if (revocation) {
      await appendRevocation(transaction, key.slice(0, key.indexOf("/")), revocation);
      transaction.set("settings", REVIVED_ROW, String(transaction.sequence));
    }
    const withdrawal = table === "withdrawals" ? parseIfSound(Withdrawal, text) : undefined;
    if (withdrawal && withdrawal.at > JSON.parse(journaled ?? '{"at":0}').at)
      await withdrawAgain(transaction, withdrawal);
  }
}

async function withdrawAgain(transaction: Transaction, withdrawal: Withdrawal): Promise<void> {
  recordWithdrawal(transaction, withdrawal);
  if (withdrawal.kind === "token") transaction.set("tokens", withdrawal.id, null);
  if (withdrawal.kind === "purge") transaction.set("settings", REVIVED_ROW, String(transaction.sequence));
  if (withdrawal.kind === "readers" && !withdrawal.isPublic) {
    const [settings] = await transaction.read("caches", [withdrawal.id]);
    if (settings) transaction.set("caches", withdrawal.id, JSON.stringify({ ...JSON.parse(settings), public: false }));
  }
}

/** Undefined for a cursor, and for a damaged row: damage may be why the index is being rebuilt. */
function parseIfSound<Value>(schema: z.ZodType<Value>, text: string): Value | undefined {
  try {
    return schema.parse(JSON.parse(text));
  } catch {
    return undefined;
  }
}
