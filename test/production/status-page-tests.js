import assert from "node:assert/strict";
import { test } from "node:test";
import supertest from "supertest";
import { formatSize } from "#protocol/quantities.js";
import { launchBrowser, readTiles, signIn } from "../status/browser.js";
import { writeCertificate } from "../support/certificate.js";
import { createMachine, readMetric } from "../support/commands.js";
import { runNginx } from "../support/nginx-server.js";
import { build, copyProject, editModule, writeProject } from "../support/stand-in-lake/index.js";
import { createDeployment } from "./deployment.js";

export function statusPageTests(s3) {
  test("behind TLS and nginx, on two replicas, it says what `get` and `put` said, and tells of an outage", async (t) => {
    const { startPair, token } = await createDeployment(t, s3);
    const pair = await startPair();
    const certificate = writeCertificate();
    const replicas = pair.map(({ url }) => `server ${new URL(url).host} max_fails=0;`).join(" ");
    const nginx = await runNginx(
      `location / { proxy_pass http://replicas; proxy_http_version 1.1; error_page 502 = @down; }
      location @down { default_type application/json; return 503 '{"error":"no healthy upstream"}'; }`,
      // With a zone, nginx's workers share one rotation.
      { upstreams: `upstream replicas { zone replicas 64k; ${replicas} }`, certificate },
    );
    t.after(nginx.stop);

    const machine = () =>
      createMachine({ server: { url: nginx.url, token }, env: { NODE_EXTRA_CA_CERTS: certificate.cert } });
    const [author, reader] = [machine(), machine()];
    const importers = Array.from({ length: 4 }, (_, n) => [`Demo.Above${n}`, ["Demo.Edited"]]);
    const dir = writeProject({ modules: Object.fromEntries([["Demo.Edited", []], ["Demo.Alone", []], ...importers]) });
    const clone = copyProject(dir);
    build(dir);
    const puts = [await author.json(dir, ["put"]), await author.json(dir, ["put"])];
    const gets = [await reader.json(clone, ["get"])];
    editModule(clone, "Demo.Edited", "def more : Nat := 2");
    gets.push(await reader.json(clone, ["get"]));
    build(clone);
    puts.push(await reader.json(clone, ["put"]));
    assert.deepEqual(
      gets.map(({ restored, upToDate, unconfirmed, missed }) => ({
        restored,
        upToDate,
        unconfirmed,
        missed: missed.length,
      })),
      [
        { restored: 6, upToDate: 0, unconfirmed: 0, missed: 0 },
        { restored: 0, upToDate: 1, unconfirmed: 4, missed: 1 },
      ],
    );
    for (const { url } of pair) {
      assert.ok((await readMetric(url, "lake_cache_transferred_bytes_total")) > 0, "a replica moved nothing");
      // A replica adds its own figures to the shared ones when it is asked for them.
      await supertest(url).get("/v1/status").expect(200);
    }

    const browser = await launchBrowser();
    t.after(() => browser.close());
    const page = await browser.newPage({ ignoreHTTPSErrors: true });
    page.setDefaultTimeout(60_000);
    await page.goto(nginx.url);
    await signIn(page, token);
    const sizeOf = (runs) => formatSize(runs.reduce((sum, { bytes }) => sum + bytes, 0));
    async function assertFigures(steps) {
      await page
        .locator("#chart .column")
        .nth(steps - 1)
        .waitFor({ state: "attached" });
      const tiles = await readTiles(page);
      assert.deepEqual(tiles["Hit rate"], ["58%", "of 12 modules"]);
      assert.deepEqual(tiles.Hits, ["7", "6 restored, 1 up to date"]);
      assert.deepEqual(tiles.Missed, ["1", "and 4 unconfirmed"]);
      assert.deepEqual(tiles.Downloaded, [sizeOf(gets), `${sizeOf(puts)} uploaded`]);
      assert.equal(tiles.Stored[1], "11 entries");
      assert.deepEqual(await page.locator("#missed li").allTextContents(), ["Demo.Edited1×, and 4 above it"]);
    }
    await assertFigures(24);
    await page.getByLabel("The project's cache").selectOption("default");
    assert.ok(await page.getByText(`lake-cache init ${nginx.url} --name default --hooks`).isVisible());

    await pair[0].stop("SIGKILL");
    await page.getByText("7 days", { exact: true }).click();
    await assertFigures(28);

    await pair[1].stop("SIGKILL");
    await page.getByText("30 days").click();
    await page.getByText("a proxy replied in its place, with status 503").waitFor();
    assert.ok(await page.getByText("These figures are old: the 7 days").isVisible());

    await pair[0].restart();
    await page.evaluate(() => document.dispatchEvent(new Event("visibilitychange")));
    await assertFigures(30);
    assert.ok((await page.locator("#old").isHidden()) && (await page.locator("#problem").isHidden()));
  });
}
