-- Picks each request's best option that fits, and takes what it uses.
-- Returns a string for each request: a status letter, as in chooser.py, then its detail.
-- KEYS: allocators' keys, as in allocator.lua
-- ARGV[2]: the requests; ARGV[3]: remember_ms; ARGV[4]: dither; ARGV[5]: bytes of sample to keep
local REQUEST = '<Hc12I4c0'  -- key, id, the options as JSON
local PRICE = '<Hd'  -- as in snapshot.py: the resource's number, its dual
local SAMPLED_USE = '<dHHdd'  -- as in snapshot.py: request, option, resource, reward, amount
local CHOSEN, REPEATED, STEP_DUE, UNKNOWN_RESOURCE, MISSING = 'C', 'R', 'S', 'U', 'M'
local GOLDEN_RATIO = (1 + 5 ^ 0.5) / 2
local requests, remember_ms, dither, sample_bytes = ARGV[2], ARGV[3] + 0, ARGV[4] + 0, ARGV[5] + 0

local digits = require('digits')
local shared = require('allocator')

local call, floor, pack = redis.call, math.floor, struct.pack

local allocators = {}

local function open(first_key)
  if allocators[first_key] == nil then
    local stored = call('HMGET', KEYS[first_key], 'format', 'seen', 'step_at', 'sample_chance', 'version')
    allocators[first_key] = stored[1] == shared.FORMAT and {
      key = KEYS[first_key], seen = stored[2] + 0, step_at = stored[3] + 0,
      sample_chance = stored[4] + 0, version = stored[5], served = 0, resources = {},
    }
  end
  return allocators[first_key]
end

local function read_resource(allocator, name)
  local stored = call('HMGET', allocator.key, 'price:' .. name, 'left:' .. name)
  if not stored[1] then return nil end
  local number, dual = struct.unpack(PRICE, stored[1])
  allocator.resources[name] = {number = number, dual = dual, left = stored[2] + 0}
  return allocator.resources[name]
end

-- Rounds up, so that no use is too small to count.
local function billionths(amount)
  local whole = floor(amount * 1e9 + 0.5)
  return whole / 1e9 < amount and whole + 1 or whole
end

local function has_left(allocator, name, left, amount)
  local needed = billionths(amount)
  if needed ~= left or left < 2 ^ 53 then return needed <= left end
  -- Equal as doubles, which are not exact this high: compare the digits.
  return string.format('%19s', digits(needed)) <= string.format('%19s', call('HGET', allocator.key, 'left:' .. name))
end

-- Returns the best option or nil, and then the name of a resource that does not exist.
local function choose(allocator, options)
  local resources, turn, best, best_gain = allocator.resources, allocator.seen % 2 ^ 30, nil, 0
  for i = 1, #options do
    local option, cost, fits = options[i], 0, true
    for name, amount in pairs(option.uses) do
      local resource = resources[name] or read_resource(allocator, name)
      if not resource then return nil, name end
      cost = cost + amount * resource.dual
      fits = fits and (amount == 0 or has_left(allocator, name, resource.left, amount))
    end
    -- Multiples of unrelated irrationals are spread evenly, and need no random state.
    local spread = turn * (i + math.pi) ^ 0.5 % 1
    local gain = option.reward - cost * (1 + dither * (2 * spread - 1))
    if fits and gain > best_gain then best, best_gain = option, gain end
  end
  return best
end

local function add_to_sample(allocator, key, options)
  local records, request = {}, allocator.seen
  for i, option in ipairs(options) do
    for name, amount in pairs(option.uses) do
      records[#records + 1] = pack(SAMPLED_USE, request, i, allocator.resources[name].number, option.reward, amount)
    end
    if not next(option.uses) then records[#records + 1] = pack(SAMPLED_USE, request, i, 0, option.reward, 0) end
  end
  records[1] = records[1] or pack(SAMPLED_USE, request, 0, 0, 0, 0)  -- an empty request counts too
  if call('APPEND', key, table.concat(records)) > 1.5 * sample_bytes then
    call('SET', key, call('GETRANGE', key, -sample_bytes, -1))
  end
end

local function allocate(first_key, id, options_json)
  local allocator, choices = open(first_key), KEYS[first_key + 1]
  local known = call('HMGET', choices, shared.MARKER, id)
  if not (allocator and known[1]) then return MISSING end
  if known[2] then
    -- A write, so that waiting for replicas also covers the choice that this repeats.
    call('HINCRBY', allocator.key, 'repeats', '1')
    return REPEATED .. known[2]
  end
  -- Waiting for the step keeps a burst from being served at prices that are out of date.
  if allocator.seen >= allocator.step_at then return STEP_DUE .. allocator.version end

  local options = cjson.decode(options_json)
  local best, unknown = choose(allocator, options)
  if unknown then return UNKNOWN_RESOURCE .. unknown end
  for name, amount in pairs(best and best.uses or {}) do
    allocator.resources[name].left = call('HINCRBY', allocator.key, 'left:' .. name, digits(-billionths(amount)))
  end
  local choice = best and best.id or ''
  call('HSET', choices, id, choice)
  shared.remember(first_key, id, remember_ms)
  if allocator.seen % 2 ^ 30 * GOLDEN_RATIO % 1 < allocator.sample_chance then
    add_to_sample(allocator, KEYS[first_key + 3], options)
  end
  allocator.seen, allocator.served = allocator.seen + 1, allocator.served + 1
  return CHOSEN .. choice
end

local replies, at = {}, 1
while at <= #requests do
  local first_key, id, options_json, next_at = struct.unpack(REQUEST, requests, at)
  replies[#replies + 1], at = allocate(first_key, id, options_json), next_at
end
for first_key, allocator in pairs(allocators) do
  if allocator and allocator.served > 0 then
    call('HINCRBY', allocator.key, 'seen', allocator.served)
    shared.forget(first_key, 2 * allocator.served)  -- more than was added, so that memory levels off
  end
end
return replies
