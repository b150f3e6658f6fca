-- Renews a worker's lease, and ends those that have lapsed. Returns how many had: the caller then
-- looks in every outbox, and its own lease stands for that.
local leases = KEYS[1]
local worker, lease_ms, sweep_every_ms = ARGV[2], ARGV[3], ARGV[4]

local digits = require('digits')
local now_ms = require('now_ms')

local lapsed = redis.call('ZREMRANGEBYSCORE', leases, '-inf', digits(now_ms))
redis.call('ZADD', leases, digits(now_ms + lease_ms), worker)
redis.call('ZADD', leases, 'NX', digits(now_ms + sweep_every_ms), 'nobody')  -- it lapses, so no charge is stranded
return lapsed
