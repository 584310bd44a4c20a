import assert from "node:assert/strict";
import { test } from "node:test";
import { formatSize } from "#protocol/quantities.js";
import { ApiError } from "#server/errors.js";
import { formatBytes, formatSeconds } from "#server/status/assets/format.js";
import { createToken } from "../access/tokens.js";
import { needs } from "../support/needs.js";
import { sampleModule, startTestServer } from "../support/test-server.js";
import { launchBrowser, signIn } from "./browser.js";

const MARKUP = `<img src=x onerror="document.title='run'">${"Long".repeat(30)}`;

test("the page prints a size as the client does", () => {
  for (const bytes of [0, 999, 1000, 8734, 99_949, 99_951, 999_499, 999_500, 2e9, 5e15]) {
    assert.equal(formatBytes(bytes), formatSize(bytes));
  }
});

test("rounding a time carries into the next unit", () => {
  assert.deepEqual([0, 9.96, 59.6, 3590, 7190, 4e6].map(formatSeconds), [
    "0.0 s",
    "10 s",
    "1 min",
    "1 h 0 min",
    "2 h 0 min",
    "1,111 h",
  ]);
});

test("the status page, in Chromium", needs({ chromium: "chromium" }), async (t) => {
  const server = await startTestServer(t);
  const { token } = await createToken(server.url, { permission: "write", name: MARKUP });
  const client = server.client({ token, cache: "open" });
  await server.client({ cache: "open" }).request("put").send({ public: true }).expect(200);
  const modules = [MARKUP, "B", "C"].map((name) => sampleModule(name));
  await client.put(modules);
  await client.lookup([...modules.map(({ key }) => key), "0".repeat(64)]);
  const report = { restored: 3, upToDate: 0, unconfirmed: 0, missed: 1, missedModules: [MARKUP] };
  await client.request("post", "/reports").send(report).expect(204);

  const browser = await launchBrowser();
  t.after(() => browser.close());
  const page = await browser.newPage({ permissions: ["clipboard-read", "clipboard-write"] });
  page.setDefaultTimeout(60_000);
  const requests = [];
  const faults = [];
  page.on("request", (request) => requests.push(request.url()));
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => message.text().includes("401") || faults.push(message.text()));
  const cacheNames = () => page.locator("#caches a").allTextContents();
  const reply = await page.goto(server.url);
  await page.locator("#chart svg").waitFor();

  await t.test("shows a visitor the public caches, with their figures", async () => {
    assert.deepEqual(await cacheNames(), ["open"]);
    assert.deepEqual((await page.locator(".figure").allTextContents()).slice(0, 2), ["75%", "3"]);
    await page.locator("#chart .dot").hover({ force: true });
    assert.match(await page.locator("#readout").textContent(), /75% of 4 modules/);
    await page.getByText("30 days").click();
    await page.locator("#chart .column").nth(29).waitFor({ state: "attached" });
  });

  await t.test("shows the time saved once a run has measured it", async () => {
    const tile = page.locator("#totals > div", { hasText: "Build time saved" }).locator("dd");
    assert.deepEqual(await tile.allTextContents(), ["Unknown", "no run measured it"]);
    await client
      .request("post", "/reports")
      .send({ ...report, savedSeconds: 4000 })
      .expect(204);
    await page.getByText("24 hours").click();
    await page.getByText("1 h 7 min").waitFor();
    assert.equal(await tile.last().textContent(), "in 1 of 2 runs; the rest unknown");
  });

  await t.test("shows a shared build only once there is one", async () => {
    assert.ok(await page.locator("#shared-card").isHidden());
    const [held, twice] = ["a", "b"].map((digit) => digit.repeat(64));
    const step = { holding: [held], finished: [{ key: twice, outcome: "built" }], wanted: [], limit: 0, waitMs: 0 };
    for (const digit of "12") await client.post("/leases", { job: digit.repeat(32), ...step });
    await page.getByText("7 days", { exact: true }).click();
    await page.getByText("2 jobs, compiling 1 module").waitFor();
    assert.equal(await page.locator("#built-twice").textContent(), "Compiled twice in 7 days: 1 module.");
  });

  await t.test("says when a token is wrong, and shows more with a right one", async () => {
    await signIn(page, "wrong");
    await page.getByText("The token was not accepted").waitFor();
    await signIn(page, token);
    await page.getByRole("link", { name: "default" }).waitFor();
    assert.deepEqual(await cacheNames(), ["default", "open"]);
    assert.ok(await page.getByRole("alert").isHidden());
  });

  await t.test("keeps users' text as text", async () => {
    await page.getByRole("link", { name: "open" }).click();
    await page.locator("#missed .module").waitFor();
    for (const part of ["#viewer", "#uploads .module", "#uploads .clipped", "#missed .module"]) {
      assert.ok((await page.locator(part).textContent()).includes(MARKUP), part);
    }
    assert.equal(await page.title(), "lake-cache");
  });

  await t.test("copies a set-up line for the chosen cache", async () => {
    await page.getByRole("button", { name: "Copy lake-cache init" }).click();
    await page.getByText("Copied").waitFor();
    assert.equal(
      await page.evaluate(() => navigator.clipboard.readText()),
      `lake-cache init ${server.url} --name open --hooks`,
    );
  });

  await t.test("fits a phone, and follows the colour scheme", async () => {
    await page.setViewportSize({ width: 320, height: 640 });
    await page.waitForFunction(() => document.documentElement.scrollWidth <= innerWidth);
    const background = async (colorScheme) => {
      await page.emulateMedia({ colorScheme });
      return page.evaluate(() => getComputedStyle(document.body).backgroundColor);
    };
    assert.notEqual(await background("dark"), await background("light"));
  });

  await t.test("does not call a cache empty while its index is rebuilt", async (t) => {
    const rebuilding = new ApiError(503, "index_rebuilding", "The server is rebuilding its index.");
    t.mock.method(server.core.ledger.partition("open"), "read", () => Promise.reject(rebuilding));
    await page.getByText("7 days", { exact: true }).click();
    await page.getByText("This cache serves nothing until").waitFor();
    assert.equal(await page.locator(".figure").last().textContent(), "Unknown");
  });

  await t.test("forgets the token and its figures on signing out", async () => {
    await server.client({ cache: "open" }).request("put").send({ public: false }).expect(200);
    await page.getByRole("button", { name: "Sign out" }).click();
    await page.getByText("Sign in with a token").waitFor();
    assert.doesNotMatch(await page.content(), /LongLong|--name open/);
    assert.equal(await page.evaluate(() => sessionStorage.length + localStorage.length), 0);
  });

  await t.test("loads only from the server, under a strict policy that it never breaks", async () => {
    assert.match(reply.headers()["content-security-policy"], /^default-src 'none'; script-src 'self';/);
    assert.deepEqual(
      requests.filter((url) => !url.startsWith(server.url) || url.includes(token)),
      [],
    );
    assert.deepEqual(faults, []);
  });
});
