import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { test } from "node:test";
import { gzipSync } from "node:zlib";
import { openEntries } from "#client/remote/entries.js";
import { PinRequest } from "#protocol/admin-api.js";
import { checkUntilFault, JsonTooLarge, parseBounded } from "#protocol/bounded-json.js";
import { EntryBody } from "#protocol/entry.js";
import { LIMITS } from "#protocol/limits.js";
import { EntriesReply, LookupRequest, NearestRequest, PublishRequest } from "#protocol/transfer-api.js";
import { createMachine } from "../support/commands.js";
import { scratchDir } from "../support/scratch.js";
import { sampleModule, startTestServer } from "../support/test-server.js";

const { entry, archive } = sampleModule("A");
const body = JSON.parse(entry.body);
const many = (item, count = 5000) => Array(count).fill(item);
const fields = (value, count) => Object.fromEntries(Array.from({ length: count }, (_, n) => [`f${n}`, value]));

test("values are counted before they are parsed, but not inside strings", () => {
  const nests = `[${many("[[[[]]]]", LIMITS.jsonValues / 4)}]`;
  for (const text of [`[${many(0, LIMITS.jsonValues + 2)}]`, nests, "[".repeat(17)]) {
    assert.throws(() => parseBounded(text), JsonTooLarge);
  }
  const text = `\\"${"[,".repeat(LIMITS.jsonValues)}\\`;
  assert.deepEqual(parseBounded(JSON.stringify([text, text])), [text, text]);
});

test("a collection full of faults gives one", () => {
  for (const [schema, value] of [
    [PinRequest, { keys: many("x") }],
    [LookupRequest, { keys: many(0) }],
    [NearestRequest, { modules: many({ package: "", module: "A" }) }],
    [PublishRequest, { entries: many({}) }],
    [EntriesReply, { entries: many({ body: "", scope: "!", uploader: "", uploadedAt: 0 }) }],
    [EntryBody, { ...body, imports: many(0) }],
    [EntryBody, { ...body, imports: many({ module: "A", build: "x" }) }],
    [EntryBody, { ...body, imports: many({ module: "A" }, LIMITS.importsPerEntry + 1) }],
    [EntryBody, { ...body, traces: fields(0, 5000) }],
    [EntryBody, { ...body, inputs: { ...body.inputs, pins: fields(0, 5000) } }],
  ]) {
    assert.equal(checkUntilFault(schema, value).error.issues.length, 1, JSON.stringify(value).slice(-60));
  }
});

test("an entry with millions of values is refused by the server and passed over by the client", async (t) => {
  const client = (await startTestServer(t)).client();
  await client.upload([archive]);
  for (const field of ["imports", "unknown"]) {
    const swollen = { body: JSON.stringify({ ...body, [field]: many(0, 2_000_000) }) };
    await client
      .request("post", "/entries")
      .send({ entries: [swollen] })
      .expect(400, /401000 values at most/);
    assert.equal((await openEntries([swollen, entry], [])).length, 1);
  }
  const umbrella = { body: JSON.stringify({ ...body, imports: many({ module: "B", build: body.build }, 20_000) }) };
  assert.deepEqual([await client.publish([umbrella]), (await openEntries([umbrella], [])).length], [["stored"], 1]);
});

test("the client refuses a reply with millions of values, and does not ask for it again", async (t) => {
  const reply = gzipSync(`{"caches":[${many("{}", 2_000_000)}]}`);
  let requests = 0;
  const server = createServer((_request, response) => {
    requests++;
    response.writeHead(200, { "content-type": "application/json", "content-encoding": "gzip" }).end(reply);
  }).listen(0, "127.0.0.1");
  t.after(() => server.close());
  await once(server, "listening");
  const machine = createMachine({ server: { url: `http://127.0.0.1:${server.address().port}`, token: "any" } });
  assert.match((await machine.run(scratchDir(), ["cache", "list"])).stderr, /too many values/);
  assert.equal(requests, 1);
});
