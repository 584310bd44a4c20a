// Opens a run's connection: who the caller is, which scopes it reads, and so what it trusts.

import { TRUSTED_SCOPE } from "../../protocol/names.js";
import type { AccessReply } from "../../protocol/transfer-api.js";
import { askGit } from "../lake/git.js";
import type { Trust } from "../model/trust.js";
import { checkAccess } from "../remote/cache-api.js";
import { type Connection, createConnection } from "../remote/connection.js";
import { findScopes } from "../remote/scopes.js";
import type { RunOptions } from "../settings/run-options.js";
import type { Server, Settings } from "../settings/settings.js";
import { usageError } from "../support/errors.js";
import { listSome } from "../support/list-some.js";
import { learnTrust } from "./learn-trust.js";

export interface Contact {
  connection: Connection;
  access: AccessReply;
  trust: Trust;
}

/** `env` may hold the means to get a CI job's identity. With `once`, the first request is not tried again. */
export async function connect(
  settings: Settings,
  server: Server,
  options: RunOptions,
  { env = settings.env, once = false } = {},
): Promise<Contact> {
  let connection = createConnection(server, env, options.signal);
  let access = await checkAccess(connection, { once });
  const pulls = await findPulls(connection, access, settings, options);
  const adopted = server.promotes ? { scopes: [server.promotes] } : await findAdoptable(connection, access, settings);
  const reads = [...new Set([...server.reads, ...Object.values(pulls).flat(), ...(adopted?.scopes ?? [])])].filter(
    (it) => it !== access.scope,
  );
  if (reads.some((scope) => !server.reads.includes(scope))) {
    connection = createConnection({ ...server, reads }, env, options.signal);
    access = await checkAccess(connection);
  }
  return { connection, access, trust: { ...(await learnTrust(settings, connection, access, pulls)), reads, adopted } };
}

/** A pull request has several if its rule gives each commit one. */
const SCOPES_PER_ORIGIN = 2;

/** By number, the scopes of this repository's pull requests. One cache may serve many repositories. */
async function findPulls(
  connection: Connection,
  { repository }: AccessReply,
  { cwd, env }: Settings,
  { onWarning }: RunOptions,
) {
  const found: Record<number, string[]> = {};
  for (const pr of connection.server.pulls) {
    const all = await findScopes(connection, { pr });
    const remotes =
      askGit(cwd, ["config", "--get-regexp", String.raw`^remote\..*\.url$`], env)?.toLowerCase().split("\n") ?? [];
    const paths = remotes.map((line) => line.replace(/(\.git)?\/*$/, "").replaceAll(":", "/"));
    const isOurs = (name = "") => name === repository || paths.some((path) => path.endsWith(`/${name.toLowerCase()}`));
    const ours = all.filter((scope) => isOurs(scope.repository));
    if (new Set(ours.map(({ repository }) => repository)).size > 1 || (ours.length === 0 && all.length > 0)) {
      const choices = all.map(({ name, repository }) => `${name} (${repository})`);
      throw usageError(
        "unknown-pull",
        `This clone's remotes do not tell whose pull request ${pr} is meant.`,
        `Give --scope with one of ${listSome(choices)}.`,
      );
    }
    if (ours.length === 0)
      onWarning?.(
        `The cache has nothing from pull request ${pr}. Its CI may not have uploaded yet, or it comes from a fork.`,
      );
    found[pr] = ours.slice(0, SCOPES_PER_ORIGIN).map(({ name }) => name);
  }
  return found;
}

/** For a trusted CI job: the scopes that its operator lets it adopt, because they were written at its very tree. */
async function findAdoptable(
  connection: Connection,
  access: AccessReply,
  { cwd, env }: Settings,
): Promise<Trust["adopted"]> {
  if (access.repository === undefined || access.scope !== TRUSTED_SCOPE || access.permission === "read")
    return undefined;
  const tree = askGit(cwd, ["rev-parse", "--verify", "HEAD^{tree}"], env);
  const scopes = tree === undefined ? [] : await findScopes(connection, { tree });
  return scopes.length === 0 ? undefined : { tree, scopes: scopes.slice(0, SCOPES_PER_ORIGIN).map(({ name }) => name) };
}
