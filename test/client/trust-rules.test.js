import assert from "node:assert/strict";
import { test } from "node:test";
import { cacheId } from "#client/settings/settings.js";
import { isTrusted } from "#client/sync/origins.js";

const server = { url: "http://127.0.0.1:1", cache: "default" };
const download = (more) => ({ cache: cacheId(server), scope: "trusted", ...more });

for (const [title, origin, settings, expected] of [
  ["a build made here, under trusted keys", { builtHere: true }, { trustedKeys: ["team"] }, true],
  ["a download from the trusted scope", download(), {}, true],
  ["a download from another cache", download({ cache: "other" }), {}, false],
  ["a download from the scope in use", download({ scope: "pr-1" }), { server: { ...server, scope: "pr-1" } }, true],
  ["a download from another scope", download({ scope: "pr-1" }), {}, false],
  ["an unsigned download, under trusted keys", download(), { trustedKeys: ["team"] }, false],
  ["a stranger's download, under trusted keys", download({ signer: "stranger" }), { trustedKeys: ["team"] }, false],
  ["the team's download, under trusted keys", download({ signer: "team" }), { trustedKeys: ["team"] }, true],
]) {
  test(`${title} is ${expected ? "used" : "refused"}`, () => {
    assert.equal(isTrusted(origin, { server, trustedKeys: [], ...settings }), expected);
  });
}
