import { createInterface } from "node:readline";
import { Writable } from "node:stream";
import type { Command } from "commander";
import { usageError } from "../support/errors.js";
import { type ServerFlags, withExamples, withServer } from "./flags.js";
import { print, printWarning } from "./terminal.js";

export function addLogin(program: Command): void {
  const command = program
    .command("login")
    .description("check a token and keep it for this server, outside the project")
    .argument("[url]", "the server (default: this project's)")
    .option("--allow-http", "let tokens go to this server without TLS, from now on (LAKE_CACHE_ALLOW_HTTP)");
  withExamples(withServer(command), [
    ["login", "asks for the token"],
    ["login https://cache.example.org < token.txt", "reads it from standard input"],
  ]).action(async (url: string | undefined, flags: ServerFlags & { allowHttp?: boolean }) => {
    const { checkToken, requireServer, resolveSettings } = await import("../settings/settings.js");
    const { loginsPath, saveLogin } = await import("../settings/logins.js");
    const { checkAccess } = await import("../remote/cache-api.js");
    const { createConnection } = await import("../remote/connection.js");

    const settings = resolveSettings({ ...flags, url: url ?? flags.url, onWarning: printWarning });
    const server = { ...requireServer(settings), ...(flags.allowHttp && { isInsecure: false }) };
    if (server.isInsecure) {
      throw usageError(
        "plain-http",
        `${server.url} has no TLS, so anyone on the network could read your token.`,
        "Use an https:// address, or add --allow-http if you trust the network.",
      );
    }
    // Not LAKE_CACHE_TOKEN: it may be another server's, and a checked-out file may have named this one.
    const typed = (flags.token ?? (await askSecret(`Token for ${server.url}: `))).trim();
    if (typed === "")
      throw usageError("no-token", "No token was given.", "Ask the server's admin for one, and paste it here.");
    const token = checkToken(typed.replace(/^LAKE_CACHE_TOKEN=/, ""));
    const access = await checkAccess(createConnection({ ...server, token, tokenWithheld: false }, settings.env));
    saveLogin(server.url, { token, allowHttp: flags.allowHttp }, settings.env);
    print(
      ["green", "Logged in"],
      ` to ${server.url}, with ${access.permission} permission on the cache "${server.cache}".`,
    );
    print(["dim", `The token is in ${loginsPath(settings.env)}.`]);
  });
}

export function addLogout(program: Command): void {
  program
    .command("logout")
    .description("forget the token for a server")
    .argument("[url]", "the server (default: this project's)")
    .action(async (url: string | undefined) => {
      const { requireServer, resolveSettings } = await import("../settings/settings.js");
      const { savedLogin, saveLogin } = await import("../settings/logins.js");
      const server = requireServer(resolveSettings({ url }));
      if (savedLogin(server.url, process.env) === undefined) return print(`No token is kept for ${server.url}.`);
      saveLogin(server.url, undefined, process.env);
      print(`Forgot the token for ${server.url}. It stays valid until it is revoked.`);
    });
}

/** One line from standard input. On a terminal it prompts, and does not show what is typed. */
async function askSecret(prompt: string): Promise<string> {
  const terminal = process.stdin.isTTY === true;
  const silence = new Writable({ write: (_chunk, _encoding, done) => done() });
  const lines = createInterface({ input: process.stdin, output: silence, terminal });
  lines.on("SIGINT", () => {
    process.stderr.write("\n");
    process.exit(130);
  });
  if (terminal) process.stderr.write(prompt);
  try {
    for await (const line of lines) return line;
    return "";
  } finally {
    lines.close();
    if (terminal) process.stderr.write("\n");
  }
}
