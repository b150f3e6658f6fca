-- Every script starts here: all workers and hosts use Redis's clock.
-- ARGV[1]: milliseconds to add to it, 0 outside tests
local time = redis.call('TIME')
local now_ms = time[1] * 1000 + math.floor(time[2] / 1000) + ARGV[1]
local call = redis.call

-- Redis may spell a large Lua number with an exponent, which HINCRBY refuses.
local function digits(integer)
  return string.format('%d', integer)
end
