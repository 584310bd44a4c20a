import { createReadStream, readFileSync, statSync } from "node:fs";
import { pipeline } from "node:stream/promises";
import { posixWord, powerShellWord } from "../../protocol/support/shell-text.js";
import { packageVersion } from "../../protocol/version.js";
import type { RouteGroup } from "../context.js";
import { ApiError } from "../errors.js";
import { OPEN_TO_ALL, route } from "../http/route.js";
import { clientFiles } from "./client-files.js";

const INSTALLERS = { "install.sh": posixWord, "install.ps1": powerShellWord };

/** The installers, and the clients that they fetch. Neither holds a secret, and a new user has no token yet. */
export const installRoutes: RouteGroup = ({ access, options }) => {
  const listClients = clientFiles(options.clientsDir);
  const version = packageVersion();

  const installers = Object.entries(INSTALLERS).map(([name, asWord]) => {
    // A checkout on Windows may have CRLF, which `sh` cannot read.
    const template = readFileSync(new URL(`assets/${name}`, import.meta.url), "utf8").replaceAll("\r\n", "\n");
    return route({
      method: "get",
      path: `/${name}`,
      guard: OPEN_TO_ALL,
      async handle(request, response) {
        // Other versions stay to be had by their digests, for those who pinned them.
        const offered = (await listClients()).filter((client) => client.version === version);
        const values: Record<string, string> = {
          URL: access.publicUrlOf(request),
          CLIENTS: offered.map(({ platform, digest }) => `${platform}=${digest}`).join(" "),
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
