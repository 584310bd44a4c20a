import assert from "node:assert/strict";
import { test } from "node:test";
import { whyNotShare, whyNotUse } from "#client/model/trust.js";
import { shortContentId } from "#protocol/revocation.js";

const files = [{ kind: "olean", size: 1, sha256: "a".repeat(64) }];
const SETTINGS = {
  reads: [],
  cache: "ours",
  scope: "trusted",
  keys: [],
  takesOtherTools: true,
  revocations: {},
  clockSkewMs: 0,
};

const download = (more) => ({ type: "downloaded", cache: "ours", scope: "trusted", ...more });
const compiled = (on = [], at = 100) => ({ type: "compiled", at, on });
const brought = (by) => ({ type: "brought", by });
const purged = (scope, at) => ({ revocations: { [scope]: { [shortContentId(files)]: at } } });
const team = { keys: ["team"] };

for (const [title, origin, settings, expected] of [
  ["a build made here, under trusted keys", compiled(), team, undefined],
  ["a download from the trusted scope", download(), {}, undefined],
  ["a download from another cache", download({ cache: "other" }), {}, "from-other-cache"],
  ["a download, with no server set", download(), { cache: undefined }, "from-other-cache"],
  ["a download from the scope in use", download({ scope: "pr-1" }), { scope: "pr-1" }, undefined],
  ["a download from another scope", download({ scope: "pr-1" }), {}, "from-other-scope"],
  ["the team's download from another scope", download({ scope: "pr-1", signer: "team" }), team, "from-other-scope"],
  ["an unsigned download, under trusted keys", download(), team, "unverified-download"],
  ["a stranger's download, under trusted keys", download({ signer: "stranger" }), team, "unverified-download"],
  ["the team's download, under trusted keys", download({ signer: "team" }), team, undefined],
  ["a build made on another scope's", compiled([download(), download({ scope: "pr-1" })]), {}, "from-other-scope"],
  ["a download whose record is lost", { type: "unknown" }, {}, "from-other-scope"],
  ["a purged download", download({ builtAt: 100 }), purged("trusted", 200), "revoked"],
  ["a purged download of no known age", download(), purged("trusted", 200), "revoked"],
  ["a download that was compiled after the purge", download({ builtAt: 300 }), purged("trusted", 200), undefined],
  ["a download that was purged from another scope", download(), { scope: "pr-1", ...purged("pr-1", 200) }, undefined],
  ["a build made here before the purge", compiled(), purged("trusted", 200), "revoked"],
  ["the same, by a clock that is behind", compiled(), { ...purged("trusted", 200), clockSkewMs: 150 }, undefined],
]) {
  test(`${title} is ${expected ? "neither used nor shared" : "used and shared"}`, () => {
    const [build, trust] = [
      { origin, files },
      { ...SETTINGS, ...settings },
    ];
    for (const place of ["checkout", "store", "server"]) assert.equal(whyNotUse(build, trust, place)?.code, expected);
    assert.equal(whyNotShare(build, trust, ["archive", "mathlib", "other"])?.code, expected);
  });
}

test("with no server set, a checkout keeps what came from the trusted scope of a server that the user named", () => {
  const judge = (origin, place) => whyNotUse({ origin, files }, { ...SETTINGS, cache: undefined }, place)?.code;
  assert.equal(judge(compiled([download({ isUsersCache: true })]), "checkout"), undefined);
  assert.equal(judge(download({ isUsersCache: true, scope: "pr-1" }), "checkout"), "from-other-scope");
  assert.equal(judge(download({ isUsersCache: true }), "store"), "from-other-cache");
});

test("a purge reaches an unpacked build, but not what Mathlib's client brought", () => {
  const judge = (by) =>
    whyNotUse({ origin: brought(by), files }, { ...SETTINGS, ...purged("trusted", 1) }, "checkout")?.code;
  assert.deepEqual([judge("archive"), judge("mathlib")], ["revoked", undefined]);
});

test("another tool's build stays in its checkout, and goes further only when asked", () => {
  const [build, strict] = [
    { origin: brought("archive"), files },
    { ...SETTINGS, ...team, takesOtherTools: false },
  ];
  assert.equal(whyNotUse(build, strict, "checkout"), undefined);
  assert.equal(whyNotUse(build, strict, "store")?.code, "from-other-tool");
  assert.equal(whyNotUse(build, SETTINGS, "store"), undefined);
  assert.equal(whyNotShare(build, SETTINGS, ["mathlib"])?.code, "from-other-tool");
  assert.equal(whyNotShare(build, SETTINGS, ["archive"]), undefined);
});
