-- Looks up directory entries. Returns one for each name, false where there is none.
-- KEYS: entries
-- ARGV[2]: the names, each behind a key index and its length
local names, at = {}, 1
while at <= #ARGV[2] do
  local _, name, after = struct.unpack('<HHc0', ARGV[2], at)
  names[#names + 1], at = name, after
end
return call('HMGET', KEYS[1], unpack(names))
