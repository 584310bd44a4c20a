// A scope's origin is what all its writers had in common, by the claims of their OIDC tokens. It is a row of `origins`,
// written in every commit that adds to the scope, so no state of the journal has a writer's builds without its mark.
import { NAME_PATTERN } from "../../protocol/names.js";
import { inChunks } from "../../protocol/support/in-chunks.js";
import type { Reader, Transaction } from "../journal/draft.js";
import type { Partition } from "../journal/ledger.js";
import { type CiJob, trustOf, type Writer } from "./model.js";

const ROWS_PER_COMMIT = 2000;

export interface ScopeOrigin {
  /** Absent for good once the writers have differed in their repository, or one had a token of ours. */
  job?: CiJob;
  label?: string;
  /** Of `job.adopt.commit`, once a writer has shown that commit's content. */
  tree?: string;
  writtenAt: number;
}

/** Call this in every commit that adds to the writer's scope. */
export async function noteWriter(transaction: Transaction, writer: Writer, tree?: string): Promise<void> {
  const { scope } = writer;
  // The mirror's scope has a name that no client can give.
  if (trustOf(scope) === "trusted" || !NAME_PATTERN.test(scope)) return;
  const before = (await readOrigins(transaction, [scope])).get(scope);
  const job = before === undefined ? writer.job : commonPart(before.job, writer.job);
  const origin: ScopeOrigin = {
    job,
    label: job && writer.scopeLabel,
    tree: job?.adopt && (tree ?? before?.tree),
    writtenAt: Date.now(),
  };
  transaction.set("origins", scope, JSON.stringify(origin));
}

function commonPart(earlier: CiJob | undefined, job: CiJob | undefined): CiJob | undefined {
  if (earlier === undefined || job === undefined || !isSameRepository(earlier, job)) return undefined;
  const isSameRun = earlier.adopt?.rule === job.adopt?.rule && earlier.adopt?.commit === job.adopt?.commit;
  return {
    ...job,
    pullRequest: earlier.pullRequest === job.pullRequest ? job.pullRequest : undefined,
    adopt: isSameRun ? job.adopt : undefined,
  };
}

/** By id where the issuer gives one, since somebody else can take a name that was given up. */
export function isSameRepository(a: CiJob | undefined, b: CiJob | undefined): boolean {
  if (a === undefined || b === undefined || a.issuer !== b.issuer || a.repositoryId !== b.repositoryId) return false;
  return a.repositoryId !== undefined || a.repository === b.repository;
}

/** Of those of these scopes that have one. */
export async function readOrigins(reader: Reader, scopes: readonly string[]): Promise<Map<string, ScopeOrigin>> {
  const texts = await reader.read("origins", scopes);
  return new Map(scopes.flatMap((scope, position) => (texts[position] ? [[scope, JSON.parse(texts[position])]] : [])));
}

/** The most recently written first. */
export async function listOrigins(reader: Reader): Promise<[scope: string, origin: ScopeOrigin][]> {
  return [...(await reader.readAll("origins"))]
    .map(([scope, text]): [string, ScopeOrigin] => [scope, JSON.parse(text)])
    .sort(([, a], [, b]) => b.writtenAt - a.writtenAt);
}

/** For scopes that held nothing after these origins were read. One that has been written since is spared. */
export async function forgetOrigins(partition: Partition, origins: readonly [string, ScopeOrigin][]): Promise<void> {
  for (const chunk of inChunks(origins, ROWS_PER_COMMIT)) {
    await partition.transact(async (transaction) => {
      const current = await readOrigins(
        transaction,
        chunk.map(([scope]) => scope),
      );
      for (const [scope, { writtenAt }] of chunk) {
        if (current.get(scope)?.writtenAt === writtenAt) transaction.set("origins", scope, null);
      }
    });
  }
}
