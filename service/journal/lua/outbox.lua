-- For each outbox, removes the bookings up to a stream id, then gives the oldest that are left.
-- ARGV[2]: for each, its place in KEYS, that id's two parts (0 for none), and how many to give
local items, ITEM = ARGV[2], '<HI8I8H'
local waits_for_replicas = ARGV[3] ~= '0'

local digits = require('digits')

local replies, at = {}, 1
while at <= #items do
  local key, ms, sequence, most
  key, ms, sequence, most, at = struct.unpack(ITEM, items, at)
  if ms > 0 then redis.call('XTRIM', KEYS[key], 'MINID', digits(ms) .. '-' .. digits(sequence + 1)) end
  local bookings = most > 0 and redis.call('XRANGE', KEYS[key], '-', '+', 'COUNT', most) or {}
  if bookings[1] and waits_for_replicas then
    -- WAIT covers only what came before a write. The feed must get no charge that a failover may undo.
    redis.call('EXPIRE', KEYS[key], 1000)
    redis.call('PERSIST', KEYS[key])
  end
  replies[#replies + 1] = bookings
end
return replies
