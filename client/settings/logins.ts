import { existsSync, mkdirSync, readFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { decodeText } from "../../protocol/support/decode-text.js";
import { errorMessage, usageError } from "../support/errors.js";
import { replaceFile, userHome } from "../support/files.js";

export interface Login {
  token: string;
  /** The user's leave to send this server tokens over plain HTTP. */
  allowHttp?: boolean;
}

interface Logins {
  version: 1;
  servers: Record<string, Login>;
}

export function loginsPath(env: NodeJS.ProcessEnv): string {
  return join(configHome(env), "logins.json");
}

export function savedLogin(url: string, env: NodeJS.ProcessEnv): Login | undefined {
  return readLogins(env).servers[url];
}

function savedServers(env: NodeJS.ProcessEnv): string[] {
  return Object.keys(readLogins(env).servers);
}

/** Without a login, forgets the server. */
export function saveLogin(url: string, login: Login | undefined, env: NodeJS.ProcessEnv): void {
  const logins = readLogins(env);
  if (login === undefined) delete logins.servers[url];
  else logins.servers[url] = login;
  const path = loginsPath(env);
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  replaceFile(path, `${JSON.stringify(logins, null, 2)}\n`, 0o600);
}

function readLogins(env: NodeJS.ProcessEnv): Logins {
  const path = loginsPath(env);
  // Also when the home cannot be entered, as in a container that is started as another user.
  if (!existsSync(path)) return { version: 1, servers: {} };
  try {
    const logins = JSON.parse(decodeText(readFileSync(path)));
    if (logins?.version !== 1 || typeof logins.servers !== "object" || logins.servers === null) {
      throw new Error("it is not version 1 of the logins file");
    }
    if (Object.values<Login | null>(logins.servers).some((login) => typeof login?.token !== "string")) {
      throw new Error("a server in it has no token");
    }
    return logins;
  } catch (error) {
    // A JSON error quotes the text around the fault, which may be a token.
    const cause = error instanceof SyntaxError ? "it is not JSON" : errorMessage(error);
    throw usageError("bad-logins", `Cannot read ${path}: ${cause}.`, "Mend or delete it, then run `lake-cache login`.");
  }
}

/** Where the local store lives unless `LAKE_CACHE_HOME` says otherwise. */
export function defaultHome(env: NodeJS.ProcessEnv): string {
  if (process.platform === "win32") return join(env.LOCALAPPDATA || join(userHome(), "AppData", "Local"), "lake-cache");
  return join(env.XDG_CACHE_HOME || join(userHome(), ".cache"), "lake-cache");
}

/** Where logins live: apart from the local store, which people delete, share and put in CI caches. */
function configHome(env: NodeJS.ProcessEnv): string {
  if (env.LAKE_CACHE_CONFIG_HOME) return resolve(env.LAKE_CACHE_CONFIG_HOME);
  if (process.platform === "win32") return join(env.APPDATA || join(userHome(), "AppData", "Roaming"), "lake-cache");
  return join(env.XDG_CONFIG_HOME || join(userHome(), ".config"), "lake-cache");
}

/** The server that the user is logged in to, if there is just one. */
export function onlyLogin(env: NodeJS.ProcessEnv): string | undefined {
  const [only, ...others] = savedServers(env);
  return others.length === 0 ? only : undefined;
}
