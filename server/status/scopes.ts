// Which untrusted scopes a cache has. Each upload notes its scope in the index, so that `get` can be told at once of one
// that is empty. Each count of the cache corrects the notes, for what was evicted and for what the index has lost.
import { NAME_PATTERN } from "../../protocol/names.js";
import { closest } from "../../protocol/support/closest.js";
import { trustOf, type Writer } from "../cache/model.js";
import type { Change, IndexStore } from "../stores/index-store.js";
import { writeInChunks } from "../stores/write-in-chunks.js";
import { displayName } from "./history-rows.js";

export const SCOPES_TABLE = "status-scopes";
/** Present once a count has noted every scope. No scope can have this name. */
const COMPLETE_ROW = "_complete";
/** What an OIDC rule adds to a filled template, even if it was not copied whole. */
const DIGEST_SUFFIX = /-[0-9a-f]{14,}$/;

export interface NotedScope {
  name: string;
  label?: string;
  uploader?: string;
  lastUploadAt: number;
}

/** Those that a client can choose. The mirror keeps its files under a name that no client can give, or read. */
const isListed = (scope: string) => trustOf(scope) === "untrusted" && NAME_PATTERN.test(scope);

const rowOf = ({ name, ...note }: NotedScope): Change => [SCOPES_TABLE, name, JSON.stringify(note)];

export async function noteScope(index: IndexStore, { cache, scope, scopeLabel, uploader }: Writer): Promise<void> {
  if (!isListed(scope)) return;
  const label = scopeLabel && displayName(scopeLabel);
  await index.write(cache, [rowOf({ name: scope, label, uploader, lastUploadAt: Date.now() })]);
}

/** The most recently written first. */
export async function readScopes(index: IndexStore, cache: string): Promise<NotedScope[]> {
  const { rows } = await index.readAll(cache, SCOPES_TABLE);
  return [...rows]
    .filter(([name]) => isListed(name))
    .map(([name, note]): NotedScope => ({ name, ...JSON.parse(note) }))
    .sort((a, b) => b.lastUploadAt - a.lastUploadAt);
}

export async function isKnownEmpty(index: IndexStore, cache: string, scope: string): Promise<boolean> {
  const [note, complete] = (await index.read(cache, SCOPES_TABLE, [scope, COMPLETE_ROW])).rows;
  return note === undefined && complete !== undefined;
}

interface Count {
  scopes: { name: string; lastUpload: number }[];
  hasEveryScope: boolean;
  countedAt: number;
}

export async function correctScopes(index: IndexStore, cache: string, { scopes, hasEveryScope, countedAt }: Count) {
  const noted = await readScopes(index, cache);
  const notedNames = new Set(noted.map(({ name }) => name));
  const countedNames = new Set(scopes.map(({ name }) => name));
  const unnoted = scopes.filter(({ name }) => isListed(name) && !notedNames.has(name));
  const emptied = noted.filter(({ name, lastUploadAt }) => lastUploadAt < countedAt && !countedNames.has(name));
  const changes = [
    ...unnoted.map(({ name, lastUpload }) => rowOf({ name, lastUploadAt: lastUpload })),
    ...emptied.map(({ name }): Change => [SCOPES_TABLE, name, null]),
    [SCOPES_TABLE, COMPLETE_ROW, hasEveryScope ? "yes" : null] satisfies Change,
  ];
  await writeInChunks(index, cache, changes);
}

/** Those that `typed` may stand for. Never one with another number: pull request 21 is no slip for 12. */
export function similarScopes(typed: string, scopes: NotedScope[]): NotedScope[] {
  const stemOf = (name: string) => name.replace(DIGEST_SUFFIX, "");
  const wordsOf = (name: string): string[] => stemOf(name).match(/[a-z]+|\d+/g) ?? [];
  const numbers = wordsOf(typed).filter((word) => /^\d/.test(word));
  const telling = numbers.length > 0 ? numbers : wordsOf(typed);
  const alike = scopes.filter(({ name }) => telling.every((word) => wordsOf(name).includes(word)));
  if (alike.length > 0 || numbers.length > 0) return alike;
  const stem = closest(
    stemOf(typed),
    scopes.map(({ name }) => stemOf(name)),
  );
  return scopes.filter(({ name }) => stemOf(name) === stem);
}
