-- Compare-and-set of auctions' awards. Returns for each '+' if it was set, or else '=' and what stands.
-- KEYS: one for each auction
local items = ARGV[2]  -- each is a place in KEYS, how long to keep it, the expected and the new awards

local ITEM = '<HI4Hc0Hc0'  -- '' is no awards

local replies, at = {}, 1
while at <= #items do
  local key, keep_ms, expected, new
  key, keep_ms, expected, new, at = struct.unpack(ITEM, items, at)
  local stored
  if expected == '' and new ~= '' then
    stored = redis.call('SET', KEYS[key], new, 'NX', 'GET', 'PX', keep_ms) or ''
  else
    stored = redis.call('GET', KEYS[key]) or ''
    if stored == expected and new ~= '' then redis.call('SET', KEYS[key], new, 'PX', keep_ms) end
    if stored == expected and new == '' and stored ~= '' then redis.call('DEL', KEYS[key]) end
  end
  replies[#replies + 1] = stored == expected and '+' or '=' .. stored
end
return replies
