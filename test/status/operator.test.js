// The page as a new operator meets it, with the real client and a server process of its own for each test.
import assert from "node:assert/strict";
import { after, before, describe, test } from "node:test";
import { createToken } from "../access/tokens.js";
import { createMachine, startServer } from "../support/commands.js";
import { needs } from "../support/needs.js";
import { build, copyProject, editModule, writeProject } from "../support/stand-in-lake/index.js";
import { cacheClient, sampleModule } from "../support/test-server.js";
import { launchBrowser, signIn } from "./browser.js";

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
    assert.match((await machine.run(dir, ["get"])).stdout, /^81% hit rate/);
    await enter(server.token);
    assert.equal(await text(".figure"), "81%");
    assert.ok(await page.getByText(`${sent} uploaded`).isVisible());
    assert.equal(await text("#missed .module"), "Demo.M0");
  });

  test("entries that the client refuses are no hits", async (t) => {
    const { server, text, enter } = await open(t);
    const [dir, machine] = [elevenModules(), createMachine({ server })];
    await machine.json(dir, ["put"]);
    const { publicKey } = await machine.json(dir, ["keygen"]);
    const { stdout } = await createMachine({ server }).run(copyProject(dir), ["get", "--trusted-keys", publicKey]);
    assert.match(stdout, /^0% hit rate/);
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
    assert.equal(await text("#set-up li:nth-child(2) code"), `lake-cache init ${server.url} --name secret`);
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
    assert.equal(await text("#usage-package .muted"), await text("#totals > :last-child .figure"));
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

    for (const id of ["chart", "cache:default", "copy:0"]) {
      await refreshWith(100);
      assert.equal(await focused(), id);
      await page.keyboard.press("Tab");
    }
  });
});
