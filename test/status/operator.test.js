// The page as a new operator meets it, with the real client and a server process of its own for each test.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { after, before, describe, test } from "node:test";
import { formatSize } from "#protocol/quantities.js";
import { createToken } from "../access/tokens.js";
import { bearer, send } from "../api/send.js";
import { createMachine, startServer } from "../support/commands.js";
import { needs } from "../support/needs.js";
import { build, copyProject, editModule, writeProject } from "../support/stand-in-lake/index.js";
import { cacheClient, sampleModule } from "../support/test-server.js";
import { launchBrowser, readTiles, signIn } from "./browser.js";

const REFRESH_MS = 30_000;
const report = (client, more) =>
  client
    .request("post", "/reports")
    .send({ restored: 3, upToDate: 0, unconfirmed: 0, missed: 1, missedModules: [], ...more })
    .expect(204);

describe("the status page, for an operator", needs({ chromium: "chromium" }), () => {
  let browser;
  before(async () => {
    browser = await launchBrowser();
  });
  after(() => browser.close());

  /** `caches` has the settings of those to make. The page's clock can be moved on to its next refresh. */
  async function open(t, caches = {}) {
    const server = await startServer();
    t.after(() => server.stop("SIGKILL"));
    const client = (caller) => cacheClient(server.url, { token: server.token, ...caller });
    for (const [cache, settings] of Object.entries(caches)) await client({ cache }).request("put").send(settings);
    const page = await browser.newPage({ timezoneId: "Asia/Kolkata" });
    t.after(() => page.close());
    page.setDefaultTimeout(60_000);
    await page.clock.install();
    await page.goto(server.url);
    await page.locator("#set-up li").first().waitFor();
    return {
      server,
      client,
      page,
      text: (selector) => page.locator(selector).first().textContent(),
      tokenFor: async (grant) => (await createToken(server.url, grant, server.token)).token,
      /** Moves on to the next refresh, and waits until the page shows it. */
      async refresh() {
        const version = randomUUID();
        await page.route("**/v1/status*", async (route) => {
          const response = await route.fetch();
          await route.fulfill({ response, json: { ...(await response.json()), version } });
        });
        await page.clock.runFor(REFRESH_MS);
        await page.getByText(version).waitFor();
        await page.unrouteAll({ behavior: "wait" });
      },
      async enter(token) {
        await signIn(page, token);
        await page.locator("#signed-in").waitFor();
      },
    };
  }

  function elevenModules() {
    const modules = Object.fromEntries(Array.from({ length: 10 }, (_, n) => [`Demo.M${n}`, []]));
    const dir = writeProject({ modules: { ...modules, "Demo.Top": ["Demo.M0"] } });
    build(dir);
    return dir;
  }

  test("an edit in a built checkout gives the hit rate and the bytes that the client printed", async (t) => {
    const { server, page, text, enter } = await open(t);
    const [dir, machine] = [elevenModules(), createMachine({ server })];
    const [, sent] = /; (.*) sent/.exec((await machine.run(dir, ["put"])).stdout);
    editModule(dir, "Demo.M0", "def more : Nat := 2");
    assert.match((await machine.run(dir, ["get"])).stdout, /^81% hit rate/m);
    await enter(server.token);
    assert.equal(await text(".figure"), "81%");
    assert.ok(await page.getByText(`${sent} uploaded`).isVisible());
    assert.equal(await text("#missed .module"), "Demo.M0");
  });

  test("four puts and no get download nothing", async (t) => {
    const { server, page, enter } = await open(t);
    const [dir, machine] = [elevenModules(), createMachine({ server })];
    const { bytes } = await machine.json(dir, ["put"]);
    for (const _ of [2, 3, 4]) await machine.json(dir, ["put"]);
    await enter(server.token);
    assert.deepEqual((await readTiles(page)).Downloaded, ["0 B", `${formatSize(bytes)} uploaded`]);
  });

  test("after a new comment, the page has the words and figures that get printed", async (t) => {
    const { server, page, text, enter } = await open(t);
    const chain = { "Demo.A": [], "Demo.B": ["Demo.A"], "Demo.C": ["Demo.B"], "Demo.D": ["Demo.C"] };
    const dir = writeProject({ modules: { ...chain, "Demo.E": ["Demo.D"], "Demo.Apart": [] } });
    build(dir);
    const machine = createMachine({ server });
    await machine.json(dir, ["put"]);
    editModule(dir, "Demo.A", "-- A comment.");
    assert.match((await machine.run(dir, ["get"])).stdout, /0 restored, 1 up to date, 4 unconfirmed, 1 missed/);
    await enter(server.token);
    const { Hits, Missed } = await readTiles(page);
    assert.deepEqual({ Hits, Missed }, { Hits: ["1", "0 restored, 1 up to date"], Missed: ["1", "and 4 unconfirmed"] });
    assert.equal(await text("#missed li"), "Demo.A1×, and 4 above it");
  });

  test("the set-up lines name a cache only once it is chosen, keep to it, and say when it is public", async (t) => {
    const { server, page, client, text, enter, refresh } = await open(t, { open: { public: true }, team: {} });
    const initLines = () => page.locator("#set-up code", { hasText: "init" }).allTextContents();
    const choose = (cache) => page.getByLabel("The project's cache").selectOption(cache);
    assert.deepEqual(await initLines(), []);
    await enter(server.token);
    await client({ cache: "open" }).put([sampleModule("A")]);
    await refresh();
    assert.deepEqual([await initLines(), await text("#cache-name")], [[], "default"]);

    await choose("default");
    assert.deepEqual(await initLines(), [`lake-cache init ${server.url} --name default --hooks`]);
    await choose("team");
    await refresh();
    assert.deepEqual(await initLines(), [`lake-cache init ${server.url} --name team --hooks`]);
    assert.ok(await page.locator("#set-up-public").isHidden());

    await client({ cache: "team" }).request("put").send({ public: true }).expect(200);
    await refresh();
    assert.match(await page.locator("#set-up-public:visible").textContent(), /^team is public: anybody/);

    await client({ cache: "team" })
      .request("delete")
      .expect(({ ok }) => assert.ok(ok));
    await refresh();
    assert.deepEqual(await initLines(), []);
  });

  test("a token that is revoked leaves no set-up line for the public cache that comes into view", async (t) => {
    const { server, page, text, enter } = await open(t, { open: { public: true }, team: {} });
    const { id, token } = await createToken(server.url, { permission: "write", caches: ["team"] }, server.token);
    await enter(token);
    await page.getByRole("link", { name: "team" }).click();
    await send(server.url, { method: "DELETE", path: `/v1/tokens/${id}`, headers: bearer(server.token) });
    await page.clock.runFor(REFRESH_MS);
    await page.locator("#cache-name", { hasText: "open" }).waitFor();
    assert.doesNotMatch(await text("#set-up"), /init/);
  });

  test("whatever a proxy says in the server's place is an outage, and costs nobody a sign-in", async (t) => {
    const { server, page, text, enter, refresh } = await open(t);
    await enter(server.token);
    for (const answer of [
      { status: 503, json: { error: "no healthy upstream" } },
      { status: 503, json: { message: "Service Unavailable" } },
      { status: 403, json: { error: { code: 403, message: "Blocked" } } },
      { status: 200, json: { maintenance: true } },
      { status: 200, body: "null" },
      { status: 502, body: "<h1>Bad Gateway</h1>" },
    ]) {
      await page.route("**/v1/status*", (route) => route.fulfill(answer), { times: 1 });
      await page.clock.runFor(REFRESH_MS);
      await page.getByText(`a proxy replied in its place, with status ${answer.status}`).waitFor();
      assert.match(await page.locator("#old:visible").textContent(), /These figures are old/);
      await refresh();
      assert.deepEqual([await text("#problem"), await text("#old"), await text("#viewer")], ["", "", "admin (admin)"]);
    }
  });

  test("the notice of a sign-in that a frozen server never answered goes when the server recovers", async (t) => {
    const { server, page, text, refresh } = await open(t, { default: { public: true } });
    await page.clock.pauseAt(Date.now() + REFRESH_MS / 2);
    server.child.kill("SIGSTOP");
    await signIn(page, server.token);
    await page.clock.runFor(25_000);
    await page.getByText("You were not signed in").waitFor();
    server.child.kill("SIGCONT");
    await refresh();
    assert.deepEqual([await text("#problem"), await text("#old")], ["", ""]);
    await page.getByRole("button", { name: "Sign in" }).click();
    await page.locator("#signed-in").waitFor();
  });

  test("a sign-in whose reply takes 6 s shows that it waits, and succeeds", async (t) => {
    const { server, page, text } = await open(t);
    server.child.kill("SIGSTOP");
    await signIn(page, server.token);
    assert.equal(await text("#sign-in button"), "Signing in…");
    await page.clock.runFor(6000);
    assert.match(await text("#problem"), /still waiting/);
    assert.equal(await page.getByLabel("Token").inputValue(), server.token);
    server.child.kill("SIGCONT");
    await page.locator("#signed-in").waitFor();
    assert.deepEqual([await text("#problem"), await page.getByLabel("Token").inputValue()], ["", ""]);
  });

  test("over plain HTTP to another machine, a token is sent only with the viewer's leave", async (t) => {
    const { server, page } = await open(t);
    assert.ok(await page.getByLabel("plain HTTP").isHidden());
    const sent = [];
    await page.route("http://cache.test/**", async (route) => {
      sent.push(route.request().headers().authorization);
      const url = route.request().url().replace("http://cache.test", server.url);
      await route.fulfill({ response: await route.fetch({ url }) });
    });
    await page.goto("http://cache.test/");
    await page.getByText("The server is running").waitFor();
    await signIn(page, server.token);
    assert.equal(await page.locator("#sign-in button").textContent(), "Sign in");
    assert.deepEqual(sent.filter(Boolean), []);
    await page.getByLabel("plain HTTP").check();
    await page.getByRole("button", { name: "Sign in" }).click();
    await page.locator("#signed-in").waitFor();
    await page.unrouteAll({ behavior: "ignoreErrors" });
  });

  test("each of nine scopes from one uploader can be found by its name", async (t) => {
    const { server, page, client, enter, refresh } = await open(t);
    const scopes = Array.from({ length: 9 }, (_, n) => `pr-${n + 1}`);
    for (const scope of scopes) await client({ scope }).put([sampleModule(scope)]);
    await enter(server.token);
    const titles = () => page.locator("#scopes strong:visible").allTextContents();
    await page.getByText("9 scopes").waitFor();
    assert.deepEqual((await titles()).sort(), scopes);
    await page.getByLabel("Find a scope").fill(" PR-1");
    await refresh();
    assert.deepEqual(await titles(), ["pr-1"]);
    await page.getByLabel("Find a scope").fill("pr-10");
    await page.getByText("No scope in this list").waitFor();
  });

  test("entries that the client refuses are no hits", async (t) => {
    const { server, text, enter } = await open(t);
    const [dir, machine] = [elevenModules(), createMachine({ server })];
    await machine.json(dir, ["put"]);
    const { publicKey } = await machine.json(dir, ["keygen"]);
    const { stdout } = await createMachine({ server }).run(copyProject(dir), ["get", "--trusted-keys", publicKey]);
    assert.match(stdout, /^0% hit rate/m);
    await enter(server.token);
    assert.equal(await text(".figure"), "0%");
  });

  test("a frozen server gets a notice, and the figures are marked as old until it answers", async (t) => {
    const { server, page, text } = await open(t, { default: { public: true } });
    server.child.kill("SIGSTOP");
    await page.getByText("30 days").click();
    await page.clock.runFor(3000);
    assert.match(await text("#problem"), /does not answer/);
    assert.match(await text("#old"), /are old: the 24 hours up to .* UTC/);
    server.child.kill("SIGCONT");
    await page.locator("#chart .column").nth(29).waitFor({ state: "attached" });
    assert.ok((await page.locator("#old").isHidden()) && (await page.locator("#problem").isHidden()));

    await server.stop("SIGKILL");
    await page.getByText("7 days", { exact: true }).click();
    await page.getByText("These figures are old: the 30 days").waitFor();
  });

  test("a stopped server is not called running, and a token given meanwhile is not kept", async (t) => {
    const { server, page } = await open(t);
    assert.ok(await page.getByText("The server is running").isVisible());
    await server.stop("SIGKILL");
    await signIn(page, server.token);
    await page.getByText("You were not signed in").waitFor();
    await page.getByText("The server is running").waitFor({ state: "hidden" });
    assert.equal(await page.evaluate(() => sessionStorage.length), 0);

    const again = await startServer({
      port: new URL(server.url).port,
      env: { LAKE_CACHE_SERVER_ADMIN_TOKEN: server.token },
    });
    t.after(() => again.stop("SIGKILL"));
    await page.clock.runFor(REFRESH_MS);
    await page.getByText("Sign in with a token").waitFor();
  });

  test("a pasted token opens its own cache, which leaves no trace after signing out", async (t) => {
    const { server, page, text, enter, tokenFor } = await open(t, { open: { public: true }, secret: {} });
    await page.getByRole("link", { name: "open" }).click();
    await enter(` export LAKE_CACHE_TOKEN="${await tokenFor({ permission: "write", caches: ["secret"] })}" `);
    assert.equal(await text("#cache-name"), "secret");
    assert.equal(await text("#set-up code"), `curl -fsSL ${server.url}/install.sh | sh`);
    await page.getByRole("link", { name: "secret" }).click();
    assert.equal(await text("#set-up li:nth-child(3) code"), `lake-cache init ${server.url} --name secret --hooks`);
    assert.doesNotMatch(await text("#set-up"), /cannot upload/);
    await page.getByRole("link", { name: "open" }).click();
    assert.match(await text("#set-up"), /Your token cannot upload to this cache/);

    await page.getByRole("link", { name: "secret" }).click();
    await page.getByText("7 days", { exact: true }).click();
    await page.reload();
    await page.locator("#chart .column").nth(27).waitFor({ state: "attached" });
    assert.deepEqual([await text("#cache-name"), await text("#period label:has(:checked)")], ["secret", "7 days"]);

    await page.getByRole("button", { name: "Sign out" }).click();
    assert.doesNotMatch(page.url() + (await page.content()), /secret/);
    await page.goto(`${server.url}/#secret`);
    await page.getByText("The address names a cache that you cannot see").waitFor();
  });

  test("a scoped token sees its own misses, and is told what is left out", async (t) => {
    const { page, client, text, enter, tokenFor } = await open(t);
    const token = await tokenFor({ permission: "write", scope: "pr-1" });
    await report(client({ token }), { missedModules: ["Mine"] });
    await report(client({ scope: "pr-2" }), { missedModules: ["Theirs"] });
    await enter(`LAKE_CACHE_TOKEN=${token}`);
    assert.deepEqual(await page.locator("#missed .module").allTextContents(), ["Mine"]);
    assert.match(await text("#missed-coverage"), /trusted scope and pr-1, and no other/);
  });

  test("an admin sees what takes the space and how to get a scope's builds, until signing out", async (t) => {
    const { server, page, client, text, enter, tokenFor } = await open(t, { team: { public: true } });
    const token = await tokenFor({ permission: "write", scope: "pr-7", name: "<b>Fork</b>" });
    await client({ cache: "team" }).put([sampleModule("Main", { size: 50_000 })]);
    await client({ cache: "team", token }).put([sampleModule("Change", { size: 9000 })]);
    await enter(server.token);
    await page.locator("#usage li").first().waitFor();
    const names = (grouping) => page.locator(`#usage-${grouping} .module`).allTextContents();
    assert.deepEqual(await Promise.all(["package", "scope", "uploader"].map(names)), [
      ["sample"],
      ["trusted", "pr-7"],
      ["admin", "<b>Fork</b>"],
    ]);
    assert.equal(await text("#usage-package li > .muted"), await text("#totals > :last-child .figure"));
    assert.equal(await text("#scopes code"), "lake-cache get --name team --scope pr-7");

    await page.getByRole("button", { name: "Sign out" }).click();
    await page.getByRole("link", { name: "team" }).waitFor();
    assert.doesNotMatch(await page.content(), /pr-7|Fork/);
  });

  test("the keyboard reaches the chart's values, in UTC, and a refresh keeps the focus", async (t) => {
    const { server, page, client, text } = await open(t, { default: { public: true } });
    const focused = () => page.evaluate(() => document.activeElement.id);
    async function refreshWith(restored) {
      await report(client(), { restored, missed: 0 });
      const shown = await text("#totals");
      await page.clock.runFor(REFRESH_MS);
      await page.waitForFunction((old) => document.getElementById("totals").textContent !== old, shown);
    }
    await page.getByLabel("Token").pressSequentially(`${server.token}\n`);
    await page.locator("#signed-in").waitFor();
    assert.equal(await focused(), "sign-out");

    await report(client());
    await refreshWith(4);
    for (const _ of ["period", "chart"]) await page.keyboard.press("Tab");
    const values = [];
    for (const key of ["End", "ArrowLeft"]) {
      await page.keyboard.press(key);
      values.push(await page.getByRole("slider").getAttribute("aria-valuetext"));
    }
    // The hour may have turned since the reports. In the browser's own zone, the steps would start at half past.
    assert.match(values.join("\n"), /^\d\d:00 UTC: \d+% of \d modules$/m);
    assert.notEqual(values[0], values[1]);
    assert.equal(await text("#readout"), values[1]);

    for (const id of ["chart", "cache:default", "set-up-cache", "copy:0"]) {
      await refreshWith(100);
      assert.equal(await focused(), id);
      await page.keyboard.press("Tab");
    }
  });
});
