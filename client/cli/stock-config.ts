import { Argument, type Command } from "commander";
import { shellAssignment } from "../../protocol/support/shell-text.js";
import type { Server } from "../settings/settings.js";
import { errorMessage, usageError } from "../support/errors.js";
import { connect, type ServerFlags, withExamples, withJson, withServer } from "./flags.js";
import { printJson, printLines, printWarning } from "./terminal.js";

interface Flags extends ServerFlags {
  showToken?: boolean;
}

/** `lines` can be used as they stand, as TOML or in a shell: whatever goes elsewhere is in a comment. */
interface Settings {
  lines: string[];
  env: Record<string, string>;
  toml?: string;
}

const CURLRC = "netrc-optional";

export function addConfig(program: Command): void {
  const command = program
    .command("config")
    .description("print the settings that point Lake's or Mathlib's own cache at the server")
    .addArgument(new Argument("<client>", "`lake cache`, or Mathlib's `lake exe cache`").choices(["lake", "mathlib"]))
    .option("--show-token", "print your token where it is needed, in place of TOKEN");
  withExamples(withServer(withJson(command)), [
    ["config lake", "for ~/.lake/config.toml"],
    ["config mathlib", "for your shell's profile"],
  ]).action(printConfig);
}

async function printConfig(client: "lake" | "mathlib", flags: Flags): Promise<void> {
  const { connection } = await connect(flags);
  const { server } = connection;
  const token = flags.showToken ? requireToken(server) : "TOKEN";
  const netrc = `machine ${new URL(server.url).hostname.replace(/^\[|\]$/g, "")} login lake-cache password ${token}`;
  const url = `${server.url}/${client}/${server.cache}`;
  const { lines, ...settings } = client === "lake" ? lakeSettings(url) : mathlibSettings(url, token);

  if (flags.json) printJson({ ...settings, netrc, curlrc: CURLRC });
  else {
    const reads = ["# To read a private cache, add this line to ~/.netrc:", `#   ${netrc}`];
    printLines([...lines, "", ...reads, "# and this one to ~/.curlrc:", `#   ${CURLRC}`].map((line) => [line]));
  }

  if (client === "lake") return;
  const { InfoReply } = await import("../../protocol/transfer-api.js");
  const { quickTimeout } = await import("../remote/cache-api.js");
  const { readJson } = await import("../remote/replies.js");
  try {
    const call = { method: "GET", path: "/v1/info", timeoutMs: quickTimeout(server) } as const;
    const { value } = await connection.attempt(call, (reply) => readJson(reply, InfoReply));
    if (!value.mathlibMirror)
      printWarning("This server's mirror is off, so it serves only uploads. Start it with --mathlib-upstream.");
  } catch (error) {
    printWarning(`Could not check that the server's mirror is on: ${errorMessage(error)}`);
  }
}

function lakeSettings(url: string): Settings {
  const env = { LAKE_CACHE_ARTIFACT_ENDPOINT: `${url}/artifacts`, LAKE_CACHE_REVISION_ENDPOINT: `${url}/revisions` };
  const toml = [
    'cache.defaultService = "lake-cache"',
    'cache.defaultUploadService = "lake-cache"',
    "",
    "[[cache.service]]",
    'name = "lake-cache"',
    'kind = "s3"',
    `artifactEndpoint = "${env.LAKE_CACHE_ARTIFACT_ENDPOINT}"`,
    `revisionEndpoint = "${env.LAKE_CACHE_REVISION_ENDPOINT}"`,
    "",
    "[[cache.service]]",
    'name = "lake-cache-reservoir"',
    'kind = "reservoir"',
    `apiEndpoint = "${url}"`,
  ];
  const lines = [
    "# For ~/.lake/config.toml, from Lean 4.29.",
    ...toml,
    "",
    "# With Lean 4.25 to 4.28, set these instead:",
    ...commented(assignments(env)),
    "",
    "# With curl 7, as on Debian 12, also add the line `no-progress-meter` to ~/.curlrc.",
    "# To upload, set LAKE_CACHE_KEY to the key that `lake-cache token create --permission write` prints.",
  ];
  return { lines, env, toml: `${toml.join("\n")}\n` };
}

function mathlibSettings(url: string, token: string): Settings {
  const env = { MATHLIB_CACHE_GET_URL: url };
  const forkUrl = `${url}/forks/OWNER/REPO`;
  const lines = [
    ...assignments(env),
    "",
    "# For a fork, to read its files and upload them with `lake exe cache put` (newer clients add --backend=azure):",
    ...commented(
      assignments({
        MATHLIB_CACHE_GET_URL: forkUrl,
        MATHLIB_CACHE_PUT_URL: forkUrl,
        MATHLIB_CACHE_AZURE_BEARER_TOKEN: token,
      }),
    ),
  ];
  return { lines, env };
}

function requireToken({ token, url }: Server): string {
  if (token !== undefined) return token;
  throw usageError("no-token", `You have no token for ${url}.`, "Run `lake-cache login`, or leave out --show-token.");
}

const assignments = (env: Record<string, string>) => Object.entries(env).map((pair) => shellAssignment(...pair));
const commented = (lines: string[]) => lines.map((line) => `#   ${line}`);
