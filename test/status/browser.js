import { chromium } from "playwright-core";
import { findProgram } from "../support/needs.js";

/** The Chromium on PATH, with its own background traffic off. */
export const launchBrowser = () =>
  chromium.launch({
    executablePath: findProgram("chromium"),
    args: [
      "--disable-gpu",
      "--disable-quic",
      "--disable-background-networking",
      "--disable-component-update",
      "--disable-sync",
    ],
  });

/** The lines of each tile of totals, by its title. */
export async function readTiles(page) {
  const tiles = await page
    .locator("#totals > div")
    .evaluateAll((all) => all.map((tile) => [...tile.children].map(({ textContent }) => textContent)));
  return Object.fromEntries(tiles.map(([title, ...lines]) => [title, lines]));
}

export async function signIn(page, token) {
  await page.getByLabel("Token").fill(token);
  await page.getByRole("button", { name: "Sign in" }).click();
}
