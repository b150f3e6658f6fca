-- Returns now_ms, whether more old requests wait to be forgotten, the allocator's fields (none if
-- it or its choices are missing), and the end of its sample.
-- KEYS: an allocator's, as in allocator.lua
-- ARGV[2]: most requests to forget; ARGV[3]: bytes of sample to return
local more = ARGV[2] ~= '0' and forget(1, ARGV[2] + 0)
local fields = call('HEXISTS', KEYS[2], MARKER) == 1 and call('HGETALL', KEYS[1]) or {}
local sample = ARGV[3] ~= '0' and call('GETRANGE', KEYS[4], -ARGV[3], -1) or ''
return {now_ms, more and 1 or 0, fields, sample}
