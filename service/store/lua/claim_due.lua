-- Leases the steps that are due. Returns {key, milliseconds late} for each.
local due_key = KEYS[1]
local most, lease_ms = ARGV[2], ARGV[3]

local now_ms = require('now_ms')

local due = redis.call('ZRANGE', due_key, '-inf', now_ms, 'BYSCORE', 'LIMIT', 0, most, 'WITHSCORES')
local claimed = {}
for i = 1, #due, 2 do
  redis.call('ZADD', due_key, now_ms + lease_ms, due[i])
  claimed[#claimed + 1] = {due[i], now_ms - due[i + 1]}
end
return claimed
