-- Looks up directory entries. Returns one for each name, false where there is none.
local entries = KEYS[1]
local packed_names = ARGV[2]  -- each behind a key index and its length

local names, at = {}, 1
while at <= #packed_names do
  local _, name, after = struct.unpack('<HHc0', packed_names, at)
  names[#names + 1], at = name, after
end
return redis.call('HMGET', entries, unpack(names))
