import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { ACCEPTED_ENCODINGS } from "#client/remote/replies.js";
import { inChunks } from "#protocol/support/in-chunks.js";
import { findProgram } from "../../test/support/needs.js";
import { scratchDir } from "../../test/support/scratch.js";
import { expectCount, newUser, race, runProgram } from "../measure.js";
import { startNginx } from "../peer/nginx.js";
import { figureRow, memoryRow, perSecond, ratioRow } from "../report.js";

const CLIENTS = 32;
const LOAD_SECONDS = 6;
/** The load generator shares the cores, so runs differ widely. */
const RUNS_FACTOR = 3;
/** About what fits one of the client's download batches. */
const BATCH = 400;
const CACHE_PATH = "/v1/caches/default";
const SERVER_MEMORY_LIMIT = 300e6;

/** wrk drives both: a look-up and a download for each batch here, one GET of the same archive for each module there. */
export async function* throughput(fixtures) {
  if (!findProgram("wrk")) {
    yield figureRow("modules served a second", "not run: wrk is not installed");
    return;
  }
  const { server } = await fixtures.filledServer();
  const keys = (await newUser().run((await fixtures.workspace()).root, "keys")).result.modules.map(({ key }) => key);
  const site = join(scratchDir(), "site");
  const digests = await copyArchives(server, keys, site);
  const nginx = await startNginx(site);
  const { ours, peer } = await race(fixtures.runs * RUNS_FACTOR, {
    ours: () => load(server.url, batchScript(server, keys, digests), BATCH / 2),
    peer: () => load(nginx.url, fileScript(digests), 1),
  }).finally(nginx.stop);
  yield ratioRow(`modules served to ${CLIENTS} clients, against nginx`, perSecond, 1 / ours.seconds, 1 / peer.seconds);
}

/** Covers whatever the sections before it asked of the server. */
export async function* serverMemory(fixtures) {
  const { server, serverPeakBytes } = await fixtures.filledServer();
  await server.stop();
  yield memoryRow("server's peak memory", serverPeakBytes(), SERVER_MEMORY_LIMIT);
}

/** Saves each key's archive in `folder`, and returns their digests. */
async function copyArchives({ url, token }, keys, folder) {
  const headers = { authorization: `Bearer ${token}`, "content-type": "application/json" };
  const digests = [];
  for (const batch of inChunks(keys, BATCH)) {
    const reply = await fetch(`${url}${CACHE_PATH}/lookup`, {
      method: "POST",
      headers,
      body: JSON.stringify({ keys: batch }),
    });
    digests.push(...(await reply.json()).entries.map(({ body }) => JSON.parse(body).archive.digest));
  }
  expectCount("entries", digests.length, keys.length);
  mkdirSync(folder);
  for (const digest of digests) {
    const archive = await fetch(`${url}${CACHE_PATH}/archives/${digest}`, { headers });
    writeFileSync(join(folder, digest), Buffer.from(await archive.arrayBuffer()));
  }
  return digests;
}

const luaList = (texts) => `{${texts.map((text) => `"${text}"`).join(",")}}`;

/** `start` is Lua for where in the lists the next batch starts. */
function batchScript({ token }, keys, digests) {
  return `wrk.headers["authorization"] = "Bearer ${token}"
    wrk.headers["content-type"] = "application/json"
    wrk.headers["accept-encoding"] = "${ACCEPTED_ENCODINGS}"
    math.randomseed(os.time())
    local keys, digests, size, sent, from = ${luaList(keys)}, ${luaList(digests)}, ${BATCH}, 0, 0
    local function post(path, field, list)
      local body = '{"' .. field .. '":["' .. table.concat(list, '","', from + 1, from + size) .. '"]}'
      return wrk.format("POST", "${CACHE_PATH}" .. path, nil, body)
    end
    function request()
      sent = sent + 1
      if sent % 2 == 0 then return post("/archives/download", "digests", digests) end
      from = math.random(0, #keys - size)
      return post("/lookup", "keys", keys)
    end`;
}

function fileScript(digests) {
  return `local all, sent = ${luaList(digests)}, 0
    function init() for i, digest in ipairs(all) do all[i] = wrk.format("GET", "/" .. digest) end end
    function request() sent = sent + 1; return all[sent % #all + 1] end`;
}

/** Seconds for each module. */
async function load(url, script, modulesPerRequest) {
  const path = join(scratchDir(), "load.lua");
  writeFileSync(
    path,
    `${script}
    function done(summary)
      local e = summary.errors
      print("result", summary.requests, summary.duration, e.connect + e.read + e.write + e.status + e.timeout)
    end`,
  );
  const output = await runProgram([
    "wrk",
    "-t1",
    `-c${CLIENTS}`,
    `-d${LOAD_SECONDS}s`,
    "--timeout",
    "30s",
    "-s",
    path,
    url,
  ]);
  const [answered, microseconds, errors] = /result\s+(\d+)\s+(\d+)\s+(\d+)/.exec(output).slice(1).map(Number);
  expectCount(`failed requests to ${url}`, errors, 0);
  return { seconds: microseconds / 1e6 / (answered * modulesPerRequest) };
}
