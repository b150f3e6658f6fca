-- Compare-and-set of one directory entry. Returns the entry as it stands afterwards.
-- KEYS: entries, order
-- ARGV[2..]: name, expected entry, new entry ('' is none)
local name, expected, new = ARGV[2], ARGV[3], ARGV[4]
local current = call('HGET', KEYS[1], name) or ''
if current ~= expected then return current end
if new == '' then
  call('HDEL', KEYS[1], name)
  call('ZREM', KEYS[2], name)
else
  call('HSET', KEYS[1], name, new)
  call('ZADD', KEYS[2], 0, name)
end
return new
