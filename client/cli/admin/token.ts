import { type Command, Option } from "commander";
import type { TokenInfo } from "../../../protocol/admin-api.js";
import { installLines } from "../../../protocol/install-line.js";
import { DEFAULT_CACHE, PERMISSIONS, type Permission } from "../../../protocol/names.js";
import { isLoopback } from "../../../protocol/support/is-loopback.js";
import { posixWord } from "../../../protocol/support/shell-text.js";
import type { HttpReply } from "../../remote/http.js";
import { connect, duration, name, names, type ServerFlags, withExamples, withJson, withServer } from "../flags.js";
import { count, day, minute, type Part, print, printJson, printLines, printTable, printWarning } from "../terminal.js";

interface CreateFlags extends ServerFlags {
  permission: Permission;
  cache?: string[];
  scope?: string;
  expires?: number;
  label?: string;
}

export function addToken(program: Command): void {
  const token = program.command("token").description("create, list and revoke tokens");

  const create = token
    .command("create")
    .description("make a token, and show it once, in a message for its user")
    .addOption(new Option("--permission <level>", "what it may do").choices(PERMISSIONS).makeOptionMandatory())
    .option("--cache <name>", "limit it to this cache; repeatable (default: every cache)", names)
    .option("--scope <scope>", "let it write only this untrusted scope", name)
    .option("--expires <after>", "such as 12h or 90d (default: never)", duration)
    .option("--label <text>", "whose it is, for `token list`");
  withExamples(withServer(withJson(create)), [
    ["token create --permission read --label laptop", "for a developer"],
    ["token create --permission write --scope pr-12 --expires 7d", "for a pull request"],
  ]).action(createToken);

  withServer(withJson(token.command("list").description("show the tokens, without their secrets"))).action(listTokens);

  const revoke = token
    .command("revoke")
    .description("end a token, and those that it made")
    .argument("<id>", "as `token list` shows it")
    .option("--keep-created", "keep the tokens that it made");
  withServer(withJson(revoke)).action(revokeToken);
}

async function revokeToken(id: string, flags: ServerFlags & { keepCreated?: boolean }): Promise<void> {
  const { connection, api } = await connect(flags);
  const [{ withRetries }, { readJson }] = await Promise.all([
    import("../../remote/failures.js"),
    import("../../remote/replies.js"),
  ]);
  const path = `/v1/tokens/${encodeURIComponent(id)}${flags.keepCreated ? "?keepCreated=true" : ""}`;
  const readOthers = async (reply: HttpReply) =>
    reply.status === 204 ? [] : (await readJson(reply, api.RevokeTokenReply)).value.alsoRevoked;
  const others = await withRetries(() => connection.attempt({ method: "DELETE", path }, readOthers), connection);
  print(`Revoked ${id}${others.length > 0 ? `, and the ${count(others.length, "token")} made with it:` : "."}`);
  if (others.length > 0) {
    const rows = others.map((token) => [token.id, token.permission, token.name ?? ""]);
    printTable(["ID", "PERMISSION", "LABEL"], rows);
  }
  print(`What a revoked token uploaded stays; \`lake-cache purge --uploader ${id}\` removes this one's.`);
  if (flags.json) printJson({ revoked: id, alsoRevoked: others.map((token) => token.id) });
}

async function createToken(flags: CreateFlags): Promise<void> {
  const { connection, api } = await connect(flags);
  const { permission, scope, expires: expiresIn, label } = flags;
  // Someone who names a cache in the usual way does not expect a token for all of them.
  const caches = flags.cache ?? (flags.name === undefined ? undefined : [flags.name]);
  const json = { permission, caches, scope, expiresIn, name: label };
  const { value } = await connection.json({ method: "POST", path: "/v1/tokens", json }, api.CreateTokenReply);
  if (flags.json) return printJson(value);
  const { url, cache } = connection.server;
  const rule: Part[] = [["dim", "-".repeat(60)]];
  printLines([
    [`Made the ${permission} token ${value.id} for ${caches?.join(", ") ?? "every cache"}. It is shown only now.`],
    ["Send its user this message, privately:"],
    rule,
    ...invitation(url, caches?.[0] ?? cache, value.token).map((line) => [line]),
    rule,
    [["dim", "The same token for Lake's own `lake cache put`:"]],
    [`LAKE_CACHE_KEY=${value.lakeKey}`],
  ]);
  if (isLoopback(new URL(url))) {
    printWarning(`${url} works only on this machine. For anybody else, put the server's public address in its place.`);
  }
}

/** All that a new user has to do. Scripts read the token's line, so it keeps this form and stands alone. */
function invitation(url: string, cache: string, token: string): string[] {
  const { posix, powerShell } = installLines(url);
  const place = `${posixWord(url)}${cache === DEFAULT_CACHE ? "" : ` --name ${cache}`}`;
  return [
    "To use our Lean build cache:",
    "",
    "1. Install the client. On Linux or macOS:",
    `     ${posix}`,
    "   In PowerShell on Windows:",
    `     ${powerShell}`,
    "2. Log in, and paste the last line of this message when it asks:",
    `     lake-cache login ${place}`,
    "3. In the project's folder, once for each clone:",
    `     lake-cache init ${place} --hooks`,
    "4. From then on, in place of `lake build`:",
    "     lake-cache build",
    "",
    `LAKE_CACHE_TOKEN=${token}`,
  ];
}

async function listTokens(flags: ServerFlags): Promise<void> {
  const { connection, api } = await connect(flags);
  const { value } = await connection.json({ method: "GET", path: "/v1/tokens" }, api.TokensReply);
  if (flags.json) return printJson(value);
  printTable(
    ["ID", "PERMISSION", "CACHES", "SCOPE", "CREATED", "EXPIRES", "LAST USED", "LABEL"],
    value.tokens.map((token) => [
      token.id,
      token.permission,
      token.caches?.join(",") ?? "all",
      token.scope ?? "any",
      day(token.createdAt),
      token.expiresAt === undefined ? "never" : day(token.expiresAt),
      lastUseOf(token, value.usesRecordedSince),
      token.name ?? "",
    ]),
  );
}

function lastUseOf({ createdAt, lastUsedAt }: TokenInfo, recordedSince: number): string {
  if (lastUsedAt !== undefined) return minute(lastUsedAt);
  return createdAt >= recordedSince ? "never" : `not since ${minute(recordedSince)}`;
}
