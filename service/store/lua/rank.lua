-- Writes rows of the index. A later row stays, and one that was removed meanwhile stays removed.
-- ARGV: an id, its row, the next id...
local rows, directory = KEYS[1], KEYS[2]

local function listed_s(row)
  return (struct.unpack('<d', row))
end

for at = 2, #ARGV, 2 do
  local id, row = ARGV[at], ARGV[at + 1]
  local entry, stored = redis.call('HGET', directory, id), redis.call('HGET', rows, id)
  local exists = entry and not entry:find('^deleting')
  if exists and not (stored and listed_s(stored) > listed_s(row)) then redis.call('HSET', rows, id, row) end
end
