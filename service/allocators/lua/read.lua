-- Returns now_ms, whether more old requests wait to be forgotten, the allocator's fields (none if
-- it or its choices are missing), and the end of its sample.
local allocator, choices, _, sample = unpack(KEYS)
local most_to_forget, sample_bytes = tonumber(ARGV[2]), tonumber(ARGV[3])

local now_ms = require('now_ms')
local shared = require('allocator')

local more = most_to_forget > 0 and shared.forget(1, most_to_forget)
local exists = redis.call('HEXISTS', choices, shared.MARKER) == 1
return {
  now_ms, more and 1 or 0, exists and redis.call('HGETALL', allocator) or {},
  sample_bytes > 0 and redis.call('GETRANGE', sample, -sample_bytes, -1) or '',
}
