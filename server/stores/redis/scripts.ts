// A call of the index is one of these scripts, so it is atomic and takes one round trip.
//
// KEYS[1] is the partition's root: a hash of its head and of the keys of its other hashes, which are the other KEYS.
// Redis may evict any one key, and a script that fails is not rolled back. Either would leave a head that promises
// rows which are gone, so the root is dropped, and with it the whole partition, when a hash that it lists is missing
// or a write did not finish. A hash that the root does not list counts as empty.
//
// ARGV[1] holds all other arguments, the WORDS, because ElastiCache Serverless refuses a command of over 3,999.
import { PACKED_HEAD } from "./layout.js";

/** A field that keeps an empty hash from vanishing. No row's key has a control character. */
export const KEEPER = "\u0001";
/** Arguments to one command. Lua's stack holds about 8,000 values. */
export const SLICE = 2000;

/** Each word is its length, a colon and its bytes. */
export function joinWords(words: readonly (string | Buffer)[]): Buffer {
  const lengths = words.map((word) => Buffer.byteLength(word));
  const joined = Buffer.allocUnsafe(lengths.reduce((sum, length) => sum + `${length}:`.length + length, 0));
  let at = 0;
  for (const [position, word] of words.entries()) {
    at += joined.write(`${lengths[position]}:`, at);
    at += typeof word === "string" ? joined.write(word, at) : word.copy(joined, at);
  }
  return joined;
}

const PRELUDE = `
local root = KEYS[1]

local function isListed(name)
  return redis.call('HEXISTS', root, name) == 1
end

local damaged = redis.call('HEXISTS', root, 'writing') == 1
for i = 2, #KEYS do
  damaged = damaged or (isListed(KEYS[i]) and redis.call('EXISTS', KEYS[i]) == 0)
end
if damaged then redis.call('DEL', root) end

-- A head that is no number has the partition rebuilt.
local packed = '${PACKED_HEAD}'
local head = redis.call('HGET', root, 'head')
if head then head = string.sub(head, 1, #packed) == packed and string.sub(head, #packed + 1) or 'another layout' end

local WORDS = {}
do
  local text, at = ARGV[1], 1
  while at <= #text do
    local colon = string.find(text, ':', at, true)
    local last = colon + tonumber(string.sub(text, at, colon - 1))
    WORDS[#WORDS + 1] = string.sub(text, colon + 1, last)
    at = last + 1
  end
end

local function inSlices(first, last, use)
  for from = first, last, ${SLICE} do use(from, math.min(from + ${SLICE - 1}, last)) end
end

local function prepare(name)
  if isListed(name) then return end
  redis.call('UNLINK', name)
  redis.call('HSET', name, '\\1', '')
  redis.call('HSET', root, name, '')
end

-- A full Redis refuses only a script's first write, so it refuses this change whole.
local function change(work)
  redis.call('HSET', root, 'writing', '')
  work()
  redis.call('HDEL', root, 'writing')
end

-- From WORDS[at], for each hash: whether to empty it, two counts, the keys to delete, and the keys and values to set.
local function applyChanges(at)
  for i = 2, #KEYS do
    local deletions = at + 3
    local rows = deletions + tonumber(WORDS[at + 1])
    local finish = rows + 2 * tonumber(WORDS[at + 2])
    if WORDS[at] == '1' then
      redis.call('UNLINK', KEYS[i])
      redis.call('HDEL', root, KEYS[i])
    end
    if finish > deletions then prepare(KEYS[i]) end
    inSlices(deletions, rows - 1, function(from, to) redis.call('HDEL', KEYS[i], unpack(WORDS, from, to)) end)
    inSlices(rows, finish - 1, function(from, to) redis.call('HSET', KEYS[i], unpack(WORDS, from, to)) end)
    at = finish
  end
end
`;

/** WORDS: for each hash, a count and that many keys. Replies with the head, and each hash's values in slices. */
const read = `
local found, at = {}, 1
for i = 2, #KEYS do
  local slices, last = {}, at + tonumber(WORDS[at])
  if isListed(KEYS[i]) then
    inSlices(at + 1, last, function(from, to)
      slices[#slices + 1] = redis.call('HMGET', KEYS[i], unpack(WORDS, from, to))
    end)
  end
  found[i - 1] = slices
  at = last + 1
end
return {head, found}
`;

/** Replies with the head, and each hash's keys and values in turn. */
const readAll = `
local found = {}
for i = 2, #KEYS do found[i - 1] = isListed(KEYS[i]) and redis.call('HGETALL', KEYS[i]) or {} end
return {head, found}
`;

/** WORDS: whether a head is expected, that head, the new head, whether to overdraw, changes. Replies 1 or 0. */
const advance = `
if head ~= (WORDS[1] == '1' and WORDS[2]) then return 0 end
-- A full Redis allows a deletion, and after it anything.
if WORDS[4] == '1' then redis.call('HDEL', root, 'writing') end
change(function()
  applyChanges(5)
  redis.call('HSET', root, 'head', packed .. WORDS[3])
end)
return 1
`;

/** WORDS: changes. */
const write = `
change(function() applyChanges(1) end)
`;

/** WORDS: keys and amounts in turn. */
const increment = `
change(function()
  prepare(KEYS[2])
  for i = 1, #WORDS, 2 do redis.call('HINCRBY', KEYS[2], WORDS[i], WORDS[i + 1]) end
end)
`;

/** KEYS: the claim. ARGV: its lifetime. It deletes first so that eviction is scheduled on a full Redis too. */
export const CLAIM = `
if redis.call('EXISTS', KEYS[1]) == 1 then return 0 end
redis.call('DEL', KEYS[1])
redis.call('SET', KEYS[1], '', 'PX', ARGV[1])
return 1
`;

const BODIES = { read, readAll, advance, write, increment };

export type ScriptName = keyof typeof BODIES;

/** For ioredis's `scripts` option, which makes each a method that takes the number of keys, the keys and ARGV. */
export const SCRIPTS = Object.fromEntries(
  Object.entries(BODIES).map(([name, body]) => [`${name}Script`, { lua: PRELUDE + body }]),
);
