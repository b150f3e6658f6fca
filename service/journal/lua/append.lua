-- Adds bookings to the feed, each once, and drops the oldest charges beyond its size.
-- An outbox's stream ids only rise, also after a failover or a restore, as a counter would not. So
-- the last that was taken from each tells a repeat, and they make ids that no other journal has.
local feed, state = KEYS[1], KEYS[2]
local size = tonumber(ARGV[2])
local bookings, BOOKING = ARGV[3], '<I8I8I4I8I4c0'  -- in the order of their stream ids
local ID_BYTES, MOST_PER_PUSH = 14, 1000

local digits = require('digits')

local call, pack_record, unpack_record = redis.call, struct.pack, struct.unpack

local charges, taken, at = {}, {}, 1
while at <= #bookings do
  local ms, sequence, outbox, time_us, packed
  ms, sequence, outbox, time_us, packed, at = unpack_record(BOOKING, bookings, at)
  local last, last_ms, last_sequence = taken[outbox] or call('HGET', state, outbox), 0, 0
  if last then last_ms, last_sequence = unpack_record('<I6I4', last) end
  if ms > last_ms or ms == last_ms and sequence > last_sequence then
    taken[outbox] = pack_record('<I6I4', ms, sequence)
    local charge_at, index = 1, 0
    while charge_at <= #packed do
      local charge
      charge, charge_at = unpack_record('<Hc0', packed, charge_at)
      charges[#charges + 1] = pack_record('>I6I3I3I2<I8c0', ms, sequence, outbox, index, time_us, charge)
      index = index + 1
    end
  end
end
if not charges[1] then return end

local length
for first = 1, #charges, MOST_PER_PUSH do
  length = call('RPUSH', feed, unpack(charges, first, math.min(first + MOST_PER_PUSH - 1, #charges)))
end
for outbox, last in pairs(taken) do call('HSET', state, outbox, last) end
if length > size then
  local excess = length - size
  call('HSET', state, 'last_dropped', string.sub(call('LINDEX', feed, digits(excess - 1)), 1, ID_BYTES))
  call('HINCRBY', state, 'dropped', digits(excess))
  call('LTRIM', feed, digits(excess), -1)
end
