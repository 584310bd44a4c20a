// Draws docs/status-page.png from example data: `node test/status/screenshot.js [FILE [WIDTH [dark]]]`.
import { EventEmitter } from "node:events";
import { recordHistory } from "#server/status/record-history.js";
import { createToken } from "../access/tokens.js";
import { sampleModule, startTestServer } from "../support/test-server.js";
import { launchBrowser, signIn } from "./browser.js";

const [path = "docs/status-page.png", width = "1000", colorScheme = "light"] = process.argv.slice(2);

const MINUTE = 60_000;
const MODULES = ["Sheaf.Cohomology", "Sheaf.Basic", "Topology.Cover", "Algebra.Graded", "Main.Theorem", "Tactic.Simp"];
const UPLOADS = [
  [4, "pr-412", "repo:acme/proofs:pull_request", 12],
  [38, "trusted", "repo:acme/proofs:ref:refs/heads/main", 164],
  [170, "pr-409", "repo:acme/proofs:pull_request", 3],
  [420, "trusted", "nightly build", 912],
];
const STORED = [
  ["main", "trusted", "proofs", "v4.33.0", 12],
  ["dependencies", "trusted", "batteries", "v4.33.0", 5],
  ["nightly build", "trusted", "proofs", "v4.32.0", 6],
  ["Sheaf cohomology", "pr-412", "proofs", "v4.33.0", 0.3],
];

const server = await startTestServer(undefined, { args: ["--public-url", "https://cache.example.org"] });
await fillCache("default", { size: 40, isPublic: false });
await fillCache("textbook", { size: 9, isPublic: true });

const browser = await launchBrowser();
const page = await browser.newPage({ viewport: { width: Number(width), height: 600 }, colorScheme });
await page.goto(server.url);
await signIn(page, (await createToken(server.url, { permission: "admin", name: "Example data" })).token);
await page.locator("#signed-in").waitFor();
await page.getByLabel("The project's cache").selectOption("default");
await page.locator("#usage li").first().waitFor();
await page.locator("#scopes li").first().waitFor();
await page.mouse.move(0, 0);
await page.screenshot({ path, fullPage: true });
await browser.close();
await server.stop();

async function fillCache(cache, { size, isPublic }) {
  const client = server.client({ cache });
  await client.request("put").send({ public: isPublic });
  for (const [name, scope, pkg, toolchain, share] of STORED) {
    const { token } = await createToken(server.url, { permission: "write", name, scope });
    const modules = Array.from({ length: Math.ceil(size * share) }, (_, index) =>
      sampleModule(`${name}${pkg}${index}`, { size: 31_000 }),
    );
    for (const { entry } of modules)
      entry.body = entry.body.replace('"sample"', `"${pkg}"`).replace("v4.24.0", toolchain);
    await server.client({ cache, token }).put(modules);
  }
  // The uploads above are not part of the example.
  await server.http.get("/v1/status");
  const { rows } = await server.stores.index.readAll(cache, "status-uploads");
  await server.stores.index.write(
    cache,
    [...rows.keys()].map((key) => ["status-uploads", key, null]),
  );

  const events = new EventEmitter();
  let minutesAgo = 0;
  const { flush } = recordHistory(events, server.stores.index, () => Date.now() - minutesAgo * MINUTE);
  const place = { cache, scope: "trusted" };
  for (let hour = 0; hour < 24 * 30; hour++) {
    minutesAgo = hour * 60;
    const wanted = Math.round(size * (90 + 60 * Math.sin(hour / 3.8) + 25 * Math.sin(hour * 2.3)));
    const misses = Math.round(
      wanted * (0.05 + 0.03 * Math.sin(hour * 1.7 + size) + 0.5 * 0.4 ** ((7 - hour + 930) % 31)),
    );
    events.emit("transfer", { ...place, direction: "out", bytes: (wanted - misses) * 31_000 });
    events.emit("transfer", { ...place, direction: "in", bytes: misses * 2000 });
    const missedModules = MODULES.filter((_, rank) => hour % (rank + 3) === 0);
    const causes = missedModules.map((module) => ({ module, importers: 20 - 4 * MODULES.indexOf(module) }));
    const [upToDate, unconfirmed] = [Math.round((wanted - misses) / 5), Math.round(misses * 0.7)];
    const counts = { restored: wanted - misses - upToDate, upToDate, unconfirmed, missed: misses - unconfirmed };
    events.emit("report", {
      ...place,
      report: { ...counts, missedModules, causes, savedSeconds: counts.restored * 2.1 },
    });
  }
  for (const [index, [minutes, scope, uploader, count]] of UPLOADS.entries()) {
    minutesAgo = minutes;
    events.emit("publish", {
      writer: { cache, scope, uploader },
      modules: Array(count).fill({ module: MODULES[index] }),
    });
    await flush();
  }
}
