// What server/stores/index-store.ts promises, as tests that every index must pass.
import assert from "node:assert/strict";
import { test } from "node:test";
import { waitUntil } from "../support/daemon.js";

/** `openPair` gives two handles on one new, empty index, as two processes would have. */
export function indexContract(openPair) {
  const promise = (title, check) =>
    test(title, async (t) => {
      const pair = await openPair();
      t.after(() => Promise.all(pair.map((index) => index.close())));
      await check(...pair);
    });

  promise("a new partition has no head and no rows", async (index) => {
    assert.deepEqual(await index.read("p", "t", ["a"]), { head: undefined, rows: [undefined] });
    assert.deepEqual(await index.read("p", "t", []), { head: undefined, rows: [] });
    assert.deepEqual(await index.readAll("p", "t"), { head: undefined, rows: new Map() });
  });

  promise("a step counts only from the head that it expects", async (one, other) => {
    assert.equal(await one.advance("p", { from: "0", to: "1", changes: [["t", "a", "early"]] }), false);
    assert.equal(await one.advance("p", { from: undefined, to: "1", changes: [["t", "a", "first"]] }), true);
    for (const from of [undefined, "", "2"]) {
      assert.equal(await other.advance("p", { from, to: "3", clear: ["t"], changes: [["t", "b", "stale"]] }), false);
    }
    assert.deepEqual(await other.read("p", "t", ["a", "b"]), { head: "1", rows: ["first", undefined] });
    assert.equal(await other.advance("p", { from: "1", to: "2", changes: [] }), true);
    assert.equal((await one.read("p", "t", [])).head, "2");
  });

  promise("of many racing steps one wins, with all of its changes", async (...pair) => {
    const step = (n) => ({
      from: undefined,
      to: `${n}`,
      changes: [
        ["t", "a", `${n}`],
        ["t", `only-${n}`, ""],
      ],
    });
    const won = await Promise.all(Array.from({ length: 10 }, (_, n) => pair[n % 2].advance("p", step(n))));
    assert.equal(won.filter(Boolean).length, 1);
    const winner = String(won.indexOf(true));
    const rows = new Map([
      ["a", winner],
      [`only-${winner}`, ""],
    ]);
    assert.deepEqual(await pair[0].readAll("p", "t"), { head: winner, rows });
  });

  promise(
    "changes take effect in order, after the clearing, and only in their own table and partition",
    async (index) => {
      await index.write("p", [
        ["t", "old", "1"],
        ["t-two", "old", "2"],
        ["emptied", "old", "3"],
      ]);
      await index.write("p-t", [["t", "old", "4"]]);
      const changes = [
        ["t", "a", "1"],
        ["t", "a", null],
        ["t", "b", null],
        ["t", "b", "2"],
        ["t", "b", "3"],
      ];
      await index.advance("p", { from: undefined, to: "1", clear: ["t", "emptied"], changes });
      assert.deepEqual(await index.readAll("p", "t"), { head: "1", rows: new Map([["b", "3"]]) });
      assert.deepEqual(await index.readAll("p", "emptied"), { head: "1", rows: new Map() });
      assert.deepEqual(await index.read("p", "t-two", ["old"]), { head: "1", rows: ["2"] });
      assert.deepEqual(await index.read("p-t", "t", ["old"]), { head: undefined, rows: ["4"] });
    },
  );

  promise("deleting a table's last row keeps the head", async (index) => {
    await index.advance("p", { from: undefined, to: "1", changes: [["t", "a", "1"]] });
    await index.write("p", [["t", "a", null]]);
    await index.write("p", []);
    assert.deepEqual(await index.readAll("p", "t"), { head: "1", rows: new Map() });
  });

  promise("keys and values are any text", async (index) => {
    const keys = ["head", "__proto__", "{a} b:*", "«∀ε»/𝔸", "k".repeat(1200)];
    const values = ["", "false", "a\r\n\u0000b", "ℕ → 𝔹", "v".repeat(3_000_000)];
    await index.write(
      "p",
      keys.map((key, n) => ["t", key, values[n]]),
    );
    assert.deepEqual((await index.read("p", "t", keys)).rows, values);
    assert.deepEqual((await index.readAll("p", "t")).rows, new Map(keys.map((key, n) => [key, values[n]])));
  });

  promise("one call carries 20,000 keys", async (index) => {
    const keys = Array.from({ length: 20_000 }, (_, n) => `key-${n}`);
    await index.advance("p", { from: undefined, to: "1", changes: keys.map((key) => ["t", key, `${key}!`]) });
    await index.write(
      "p",
      keys.filter((_, n) => n % 2).map((key) => ["t", key, null]),
    );
    assert.deepEqual(
      (await index.read("p", "t", keys)).rows,
      keys.map((key, n) => (n % 2 ? undefined : `${key}!`)),
    );
  });

  promise("a bulk table keeps any text, and can be emptied however large it is", async (index) => {
    const hash = "0123456789abcdef";
    const texts = ["", "\u0001", `${hash}\u0001`, hash.repeat(5).slice(3), `é${hash}00000000000006bb`, "ℕ\n\u0000"];
    const values = [...texts, ...texts.map((text) => `${text} `.repeat(500))];
    const rows = Array.from({ length: 5000 }, (_, n) => [
      ["", "é/", "key-"][n % 3] + `${n}`.padStart(32, "0"),
      values[n] ?? `${n}`,
    ]);
    await index.advance("p", { from: undefined, to: "1", changes: rows.map((row) => ["entries", ...row]) });
    for (const some of [rows.slice(0, 20), rows]) {
      const keys = ["absent", ...some.map(([key]) => key)];
      assert.deepEqual((await index.read("p", "entries", keys)).rows, [undefined, ...some.map(([, value]) => value)]);
    }
    assert.deepEqual((await index.readAll("p", "entries")).rows, new Map(rows));
    assert.ok(await index.advance("p", { from: "1", to: "2", clear: ["entries"], changes: [["entries", "a", "1"]] }));
    assert.deepEqual(await index.readAll("p", "entries"), { head: "2", rows: new Map([["a", "1"]]) });
  });

  promise("concurrent increments add up", async (...pair) => {
    const amounts = new Map([
      ["small", 1],
      ["large", 2 ** 40],
      ["down", -2],
    ]);
    await Promise.all(Array.from({ length: 20 }, (_, n) => pair[n % 2].increment("p", "t", amounts)));
    await pair[0].increment("p", "t", new Map());
    assert.deepEqual((await pair[1].read("p", "t", [...amounts.keys()])).rows, ["20", String(20 * 2 ** 40), "-40"]);
  });

  promise("a claim goes to one caller, and runs out", async (...pair) => {
    const claims = await Promise.all(Array.from({ length: 10 }, (_, n) => pair[n % 2].claim("long", 600_000)));
    assert.equal(claims.filter(Boolean).length, 1);
    assert.equal(await pair[0].claim("short", 20), true);
    await waitUntil("the short claim runs out", () => pair[1].claim("short", 20));
    assert.equal(await pair[1].claim("long", 20), false);
  });

  promise("the generation holds still while nothing happens", async (index) => {
    const before = index.generation();
    await index.advance("p", { from: undefined, to: "1", changes: [["t", "a", "1"]] });
    assert.equal(index.generation(), before);
  });
}
