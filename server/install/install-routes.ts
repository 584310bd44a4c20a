import { createReadStream, readFileSync, statSync } from "node:fs";
import { pipeline } from "node:stream/promises";
import { posixWord, powerShellWord } from "../../protocol/support/shell-text.js";
import { packageVersion } from "../../protocol/version.js";
import type { RouteGroup } from "../context.js";
import { ApiError } from "../errors.js";
import { OPEN_TO_ALL, route } from "../http/route.js";
import { type ClientFile, clientFiles } from "./client-files.js";

const INSTALLERS = { "install.sh": posixWord, "install.ps1": powerShellWord };

const compareVersions = new Intl.Collator("en", { numeric: true }).compare;

/**
 * `PLATFORM=SHA256` for each client of this version. An upgrade cannot bring other platforms' executables, so earlier
 * ones follow as `earlier-PLATFORM=SHA256`, the newest first, for a user who could otherwise install nothing.
 */
function offersOf(clients: ClientFile[], version: string): string {
  const current = clients.filter((client) => client.version === version);
  const earlier = clients
    .filter((client) => client.platform !== "node" && compareVersions(client.version, version) < 0)
    .sort((a, b) => compareVersions(b.version, a.version));
  return [
    ...current.map(({ platform, digest }) => `${platform}=${digest}`),
    ...earlier.map(({ platform, digest }) => `earlier-${platform}=${digest}`),
  ].join(" ");
}

/** The installers, and the clients that they fetch. Neither holds a secret, and a new user has no token yet. */
export const installRoutes: RouteGroup = ({ core, access, options }) => {
  const listClients = clientFiles(options.clientsDir, core.log);
  const version = packageVersion();

  const installers = Object.entries(INSTALLERS).map(([name, asWord]) => {
    // A checkout on Windows may have CRLF, which `sh` cannot read.
    const template = readFileSync(new URL(`assets/${name}`, import.meta.url), "utf8").replaceAll("\r\n", "\n");
    return route({
      method: "get",
      path: `/${name}`,
      guard: OPEN_TO_ALL,
      async handle(request, response) {
        const values: Record<string, string> = {
          URL: access.publicUrlOf(request),
          CLIENTS: offersOf(await listClients(), version),
        };
        const script = template.replace(/'@(URL|CLIENTS)@'/g, (_, field: string) => asWord(values[field] ?? ""));
        response.type("text/plain").send(script);
      },
    });
  });

  return [
    ...installers,
    route({
      method: "get",
      path: "/clients/:digest",
      guard: OPEN_TO_ALL,
      async handle(request, response) {
        const client = (await listClients()).find(({ digest }) => digest === request.params.digest);
        if (client === undefined) {
          throw new ApiError(404, "client_not_found", "This server has no client with that SHA-256.", {
            hint: "Its admin can add a release's files to the folder that --clients-dir names.",
          });
        }
        response.type("application/octet-stream").setHeader("Content-Length", statSync(client.path).size);
        if (request.method === "HEAD") response.end();
        else await pipeline(createReadStream(client.path), response);
      },
    }),
  ];
};
