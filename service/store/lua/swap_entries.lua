-- Compare-and-set of directory entries. Returns each entry as it stands afterwards.
local entries, order = KEYS[1], KEYS[2]
-- ARGV[2] on: a name, the entry expected and the new one, for each. '' is no entry.

local function swap(name, expected, new)
  local current = redis.call('HGET', entries, name) or ''
  if current ~= expected then return current end
  if new == '' then
    redis.call('HDEL', entries, name)
    redis.call('ZREM', order, name)
  else
    redis.call('HSET', entries, name, new)
    if current == '' then redis.call('ZADD', order, 0, name) end
  end
  return new
end

local replies = {}
for at = 2, #ARGV, 3 do replies[#replies + 1] = swap(ARGV[at], ARGV[at + 1], ARGV[at + 2]) end
return replies
