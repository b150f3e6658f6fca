-- Compare-and-set of auctions' awards. Returns Redis's own time, and then for each auction false if
-- it was set, or else what stands.
-- KEYS: one for each auction
local items = ARGV[2]  -- each is a place in KEYS, how long to keep it, the expected and the new awards

local HEAD = '<HI4HH'  -- with the lengths of both; '' is no awards

local replies, at = {require('now_ms') - ARGV[1]}, 1
while at <= #items do
  local key, keep_ms, expected_bytes, new_bytes, first = struct.unpack(HEAD, items, at)
  at = first + expected_bytes + new_bytes
  local expected, new = string.sub(items, first, at - new_bytes - 1), string.sub(items, at - new_bytes, at - 1)
  local stored
  if expected == '' and new ~= '' then
    stored = redis.call('SET', KEYS[key], new, 'NX', 'GET', 'PX', keep_ms)
  else
    stored = redis.call('GET', KEYS[key])
    if stored == expected and new == '' then redis.call('DEL', KEYS[key]) end
    if stored == expected and new ~= '' then redis.call('SET', KEYS[key], new, 'PX', keep_ms) end
  end
  replies[#replies + 1] = stored ~= expected and stored
end
return replies
