-- What the allocator's scripts share. Amounts are in billionths of a unit.
--
-- Invariant: left:<resource> is capacity minus use, and no choice takes it below zero. It moves
-- only by HINCRBY.
--
-- An allocator's keys: allocator (settings, duals and balances), choices (by request), remembered
-- (requests in the order to forget them), sample (recent requests, for the step).
local now_ms = require('now_ms')

local REMEMBERED = '<c12I6'  -- request, forget_at_ms
local call = redis.call

local shared = {
  FORMAT = '1',
  MARKER = 'pacer',  -- always in choices, so that their loss shows
}

function shared.remember(first_key, id, remember_ms)
  call('RPUSH', KEYS[first_key + 2], struct.pack(REMEMBERED, id, now_ms + remember_ms))
end

-- Forgets at most `most` old requests. Returns whether more may be due.
function shared.forget(first_key, most)
  local choices, remembered = KEYS[first_key + 1], KEYS[first_key + 2]
  local oldest = call('LINDEX', remembered, 0)
  if not oldest or select(2, struct.unpack(REMEMBERED, oldest)) > now_ms then return false end
  local ids = {}
  for _, entry in ipairs(call('LRANGE', remembered, 0, most - 1)) do
    local id, forget_at_ms = struct.unpack(REMEMBERED, entry)
    if forget_at_ms > now_ms then break end
    ids[#ids + 1] = id
  end
  call('HDEL', choices, unpack(ids))
  call('LTRIM', remembered, #ids, -1)
  return #ids == most
end

return shared
