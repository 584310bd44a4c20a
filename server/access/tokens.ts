import {
  type CreateTokenReply,
  type CreateTokenRequest,
  type DeleteCacheReply,
  TokenInfo,
} from "../../protocol/admin-api.js";
import { sha256 } from "../../protocol/digest.js";
import type { LastUse } from "../cache/last-use.js";
import { recordWithdrawal } from "../cache/withdrawals.js";
import { ApiError } from "../errors.js";
import type { Transaction } from "../journal/draft.js";
import type { Ledger } from "../journal/ledger.js";
import { SERVER_PARTITION } from "../journal/tables.js";
import { checkVersion } from "../stores/check-version.js";
import { unauthorized } from "./refusals.js";
import { generateToken, idOfLakeKey, idOfToken, lakeKeySecret, type TokenChecks } from "./token-secrets.js";

const MAX_TOKENS = 10_000;
/** Until then, its holder is told that it has expired and not that it is unknown. */
const EXPIRED_KEPT_MS = 30 * 24 * 60 * 60 * 1000;

type TokenRow = TokenInfo & TokenChecks & { version: 1 };

type NewToken = CreateTokenRequest & Pick<TokenInfo, "createdBy">;

export type Tokens = ReturnType<typeof createTokens>;

/** The tokens that admins made. Every use reads the shared index, so no replica honours one after it is revoked. */
export function createTokens(ledger: Ledger, lastUse: LastUse) {
  const table = ledger.table<TokenRow>("tokens");
  const { transact } = ledger.partition(SERVER_PARTITION);

  /** A later format may limit a token in ways that this release would overlook. */
  async function read(id: string): Promise<TokenRow | undefined> {
    const row = await table.get(id);
    if (row) checkVersion(`the token ${row.id}`, row.version, 1);
    return row;
  }

  /** An expired token is refused, which is no use. */
  function used(row: TokenRow): TokenRow {
    if (!isExpired(row)) lastUse.note(SERVER_PARTITION, [row.id]);
    return row;
  }

  return {
    async create(request: NewToken, now = Date.now()): Promise<CreateTokenReply> {
      const { secrets, row } = newToken(request, now);
      const forgottenIds = await transact(async (transaction) => {
        const rows = await readRows(transaction);
        if (row.createdBy !== undefined && !rows.some(({ id }) => id === row.createdBy)) {
          throw unauthorized("The token has been revoked.");
        }
        const forgotten = rows.filter((other) => isExpired(other, now - EXPIRED_KEPT_MS));
        if (rows.length - forgotten.length >= MAX_TOKENS) {
          throw new ApiError(413, "too_large", `A server may have ${MAX_TOKENS} tokens at most.`, {
            hint: "Revoke those that are no longer used.",
          });
        }
        for (const { id } of forgotten) transaction.set("tokens", id, null);
        transaction.set("tokens", row.id, JSON.stringify(row));
        return forgotten.map(({ id }) => id);
      });
      await lastUse.forget(SERVER_PARTITION, forgottenIds);
      return secrets;
    },

    /** A new token if no admin of the whole server has one. Of replicas that start together, one gets it. */
    async createFirstAdmin(): Promise<string | undefined> {
      const { secrets, row } = newToken({ permission: "admin", name: "first admin" }, Date.now());
      return transact(async (transaction) => {
        const admin = (await readRows(transaction)).find(
          (other) => other.permission === "admin" && other.caches === undefined && !isExpired(other),
        );
        if (admin !== undefined && admin.id !== row.id) return undefined;
        transaction.set("tokens", row.id, JSON.stringify(row));
        return secrets.token;
      });
    },

    /** Oldest first, and without what checks them. */
    async list(): Promise<TokenInfo[]> {
      const rows = await table.all();
      await lastUse.flush();
      const uses = await lastUse.read(SERVER_PARTITION, [...rows.keys()]);
      return [...rows.values()]
        .map((row, position) => TokenInfo.parse({ ...row, lastUsedAt: uses[position] || undefined }))
        .sort((a, b) => a.createdAt - b.createdAt);
    },

    usesRecordedSince: () => lastUse.began(SERVER_PARTITION),

    byId: (id: string): Promise<TokenInfo | undefined> => read(id),

    /** Revokes a token and those that it made, at any remove, up to any that `spares`. Returns those others. */
    async revoke(id: string, spares: (token: TokenInfo) => boolean = () => false): Promise<TokenInfo[]> {
      // Kept outside the transaction, which finds nothing if it runs again after it has counted.
      const ended = new Map<string, TokenRow>();
      await transact(async (transaction) => {
        const rows = await readRows(transaction);
        const doomed = rows.filter((row) => row.id === id);
        const createdBy = doomed[0]?.createdBy;
        for (const row of doomed) {
          ended.set(row.id, row);
          transaction.set("tokens", row.id, null);
          recordWithdrawal(transaction, { kind: "token", id: row.id, at: Date.now() });
          for (const made of rows.filter((other) => other.createdBy === row.id)) {
            // A spared token still ends with the revoked one's own maker.
            if (spares(made)) transaction.set("tokens", made.id, JSON.stringify({ ...made, createdBy }));
            else doomed.push(made);
          }
        }
      });
      await lastUse.forget(SERVER_PARTITION, [...ended.keys()]);
      return [...ended.values()].filter((row) => row.id !== id).map((row) => TokenInfo.parse(row));
    },

    async byToken(token: string): Promise<TokenInfo | undefined> {
      const id = idOfToken(token);
      const row = id === undefined ? undefined : await read(id);
      return row?.tokenHash === sha256(token) ? used(row) : undefined;
    },

    /** `isSecret` says whether the caller has shown that it knows the key's secret. */
    async byLakeKey(keyId: string, isSecret: (secret: string) => boolean): Promise<TokenInfo | undefined> {
      const id = idOfLakeKey(keyId);
      const row = id === undefined ? undefined : await read(id);
      return row?.lakeKeyIdHash === sha256(keyId) && isSecret(lakeKeySecret(row, keyId)) ? used(row) : undefined;
    },
  };
}

/** Takes a cache's name from every token that lists it, so that none opens a later cache of that name. */
export async function endRightsTo(transaction: Transaction, cache: string): Promise<DeleteCacheReply["tokens"]> {
  const counts = { revoked: 0, narrowed: 0 };
  for (const row of await readRows(transaction)) {
    if (!row.caches?.includes(cache)) continue;
    const caches = row.caches.filter((name) => name !== cache);
    transaction.set("tokens", row.id, caches.length > 0 ? JSON.stringify({ ...row, caches }) : null);
    counts[caches.length > 0 ? "narrowed" : "revoked"]++;
  }
  return counts;
}

export function isExpired({ expiresAt }: TokenInfo, now = Date.now()): boolean {
  return expiresAt !== undefined && expiresAt <= now;
}

function newToken({ expiresIn, ...grant }: NewToken, now: number) {
  const { secrets, checks } = generateToken();
  const expiresAt = expiresIn === undefined ? undefined : now + expiresIn * 1000;
  const row: TokenRow = { version: 1, id: secrets.id, ...grant, createdAt: now, expiresAt, ...checks };
  return { secrets, row };
}

async function readRows(transaction: Transaction): Promise<TokenRow[]> {
  return [...(await transaction.readAll("tokens")).values()].map((text) => JSON.parse(text));
}
