-- Compare-and-set of one directory entry. Returns the entry as it stands afterwards.
local entries, order = KEYS[1], KEYS[2]
local name, expected, new = ARGV[2], ARGV[3], ARGV[4]  -- '' is no entry

local current = redis.call('HGET', entries, name) or ''
if current ~= expected then return current end
if new == '' then
  redis.call('HDEL', entries, name)
  redis.call('ZREM', order, name)
else
  redis.call('HSET', entries, name, new)
  redis.call('ZADD', order, 0, name)
end
return new
