// The rules of memory-leases.ts as one atomic script, by Redis's clock, so that replicas' clocks need not agree.

const PRELUDE = `
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

-- A row of the summary is "JOBS LEASES UNTIL". Gives each live scope's name, jobs and leases, and drops the others.
local function readSummary(summary)
  local rows, live = redis.call('HGETALL', summary), {}
  for i = 1, #rows, 2 do
    local jobs, leases, ends = string.match(rows[i + 1], '(%d+) (%d+) (%d+)')
    if tonumber(ends) > now then live[#live + 1] = {rows[i], tonumber(jobs), tonumber(leases)}
    else redis.call('HDEL', summary, rows[i]) end
  end
  return live
end
`;

/** KEYS: the summary. */
export const UNDER_WAY = `${PRELUDE}
return readSummary(KEYS[1])
`;

/**
 * KEYS: a scope's leases (a hash of "JOB GRANTED UNTIL"), marks (a hash of "JOB OUTCOME UNTIL"), the same marks by
 * their end, and jobs by their end; then the summary, and the stream of the scopes that have changed.
 * ARGV: the scope's name, and the step and the terms in JSON.
 */
export const STEP = `${PRELUDE}
local LEASES, MARKS, MARK_ENDS, JOBS, SUMMARY, CHANGES = unpack(KEYS)
local name, step, terms = ARGV[1], cjson.decode(ARGV[2]), cjson.decode(ARGV[3])

local function markOf(key)
  local job, outcome, ends = string.match(redis.call('HGET', MARKS, key) or '', '(%x+) (%a+) (%d+)')
  if job and tonumber(ends) > now then return outcome, job end
end

local job = step.job
if job and step.isResumed and markOf(job) then job = nil end

local leases, total, held = {}, 0, 0
local rows = redis.call('HGETALL', LEASES)
for i = 1, #rows, 2 do
  local holder, grantedAt, ends = string.match(rows[i + 1], '(%x+) (%d+) (%d+)')
  if tonumber(ends) > now then
    leases[rows[i]] = {job = holder, grantedAt = tonumber(grantedAt), ends = tonumber(ends)}
    total = total + 1
    if holder == job then held = held + 1 end
  elseif job then
    redis.call('HDEL', LEASES, rows[i])
  end
end

local granted, builtTwice, isChanged = {}, 0, false

local function isOwn(key)
  return leases[key] ~= nil and leases[key].job == job
end

local function hold(key, grantedAt)
  leases[key] = {job = job, grantedAt = grantedAt, ends = now + terms.leaseMs}
  redis.call('HSET', LEASES, key, job .. ' ' .. grantedAt .. ' ' .. leases[key].ends)
end

local function take(key)
  if held >= terms.leasesPerJob or total >= terms.leasesPerScope or leases[key] or markOf(key) then return false end
  hold(key, now)
  held, total = held + 1, total + 1
  return true
end

local function endLease(key)
  isChanged = true
  if not leases[key] then return end
  if isOwn(key) then held = held - 1 end
  leases[key], total = nil, total - 1
  redis.call('HDEL', LEASES, key)
end

local function finish(key, outcome)
  endLease(key)
  local earlier, builder = markOf(key)
  if earlier == 'built' and outcome == 'alone' then return end
  if earlier == 'built' and builder ~= job then builtTwice = builtTwice + 1 end
  redis.call('HSET', MARKS, key, job .. ' ' .. outcome .. ' ' .. (now + terms.markMs))
  redis.call('ZADD', MARK_ENDS, now + terms.markMs, key)
end

local function unmark(key)
  redis.call('HDEL', MARKS, key)
  redis.call('ZREM', MARK_ENDS, key)
end

if job then
  redis.call('ZREMRANGEBYSCORE', JOBS, '-inf', now)
  for _, key in ipairs(step.holding) do
    if not isOwn(key) then take(key)
    elseif now - leases[key].grantedAt >= terms.longestMs then finish(key, 'alone')
    else hold(key, leases[key].grantedAt) end
  end
  for _, done in ipairs(step.finished) do finish(done.key, done.outcome) end
  for _, key in ipairs(step.releasing) do if isOwn(key) then endLease(key) end end

  if step.leaving then
    for key in pairs(leases) do if isOwn(key) then endLease(key) end end
    redis.call('ZREM', JOBS, job)
    finish(job, 'alone')
  else
    unmark(job)
    if redis.call('ZSCORE', JOBS, job) or redis.call('ZCARD', JOBS) < terms.jobsPerScope then
      redis.call('ZADD', JOBS, now + terms.leaseMs, job)
    end
    for _, key in ipairs(step.wanted) do
      if #granted >= step.limit then break end
      if take(key) then granted[#granted + 1] = key end
    end
  end

  local lapsed = redis.call('ZCOUNT', MARK_ENDS, '-inf', now)
  local surplus = math.max(lapsed, redis.call('ZCARD', MARK_ENDS) - terms.marksPerScope)
  if surplus > 0 then
    for _, key in ipairs(redis.call('ZRANGE', MARK_ENDS, 0, surplus - 1)) do unmark(key) end
  end

  local summary = redis.call('ZCARD', JOBS) .. ' ' .. total .. ' ' .. (now + terms.leaseMs)
  if redis.call('HSET', SUMMARY, name, summary) == 1 then readSummary(SUMMARY) end
  if isChanged then redis.call('XADD', CHANGES, 'MAXLEN', '~', 1000, '*', 'scope', name) end
  for _, key in ipairs(KEYS) do redis.call('PEXPIRE', key, math.max(terms.leaseMs, terms.markMs)) end
end

local taken, finished, nextLapseMs = {}, {}, terms.leaseMs
for _, key in ipairs(step.wanted) do
  local lease = leases[key]
  local outcome = not lease and markOf(key)
  if outcome then finished[#finished + 1] = {key, outcome} end
  if lease then nextLapseMs = math.min(nextLapseMs, lease.ends - now) end
  if lease and lease.job ~= step.job then taken[#taken + 1] = {key, math.max(0, now - lease.grantedAt)} end
end
return {granted, taken, finished, redis.call('ZCOUNT', JOBS, '(' .. now, '+inf'), builtTwice, nextLapseMs}
`;
