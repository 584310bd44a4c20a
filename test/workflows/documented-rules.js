// A server under the very OIDC rules that the docs give, with an issuer on loopback.
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { startIssuer } from "../access/issuer.js";
import { startServer } from "../support/commands.js";
import { freePort } from "../support/free-port.js";
import { scratchDir, writeFiles } from "../support/scratch.js";

/** `edit` may change the rules' text. */
export async function startDocumentedServer(edit = (rules) => rules) {
  const issuer = await startIssuer();
  const pages = ["guide/ci.md", "ci.md"].map((path) =>
    readFileSync(new URL(`../../docs/${path}`, import.meta.url), "utf8"),
  );
  const documented = [...pages.join("\n").matchAll(/```toml\n(.*?)```/gs)].map(([, text]) => text).join("\n");
  const rules = edit(documented).replace(/^issuer = .*/gm, `issuer = "${issuer.url}"`);
  const rulesFile = join(writeFiles(scratchDir(), { "rules.toml": rules }), "rules.toml");
  const port = await freePort();
  const server = await startServer({
    port,
    args: ["--public-url", `http://127.0.0.1:${port}`, "--oidc-config", rulesFile],
  });
  return { issuer, server, stop: () => Promise.all([issuer.stop(), server.stop()]) };
}

/** Stands for the service that gives a GitHub job its token, until `t` ends. Returns the job's variables. */
export async function tokenService(t, issuer, claims) {
  const service = createServer(async (request, response) => {
    const aud = new URL(request.url, issuer.url).searchParams.get("audience");
    response.setHeader("content-type", "application/json");
    response.end(JSON.stringify({ value: await issuer.sign({ ...claims, aud }) }));
  }).listen(0, "127.0.0.1");
  await once(service, "listening");
  t.after(() => service.close().closeAllConnections());
  return {
    ACTIONS_ID_TOKEN_REQUEST_URL: `http://127.0.0.1:${service.address().port}/token?api-version=2.0`,
    ACTIONS_ID_TOKEN_REQUEST_TOKEN: "for-this-job",
  };
}
