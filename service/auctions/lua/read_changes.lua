-- Returns {Redis's own time, the feed's position, the names since `after`, or false if any is gone}.
local names, position = KEYS[1], KEYS[2]
local after = tonumber(ARGV[2])

local latest = tonumber(redis.call('GET', position)) or 0
local count, new = latest - after, {}
if count ~= 0 then
  new = count > 0 and count <= redis.call('LLEN', names) and redis.call('LRANGE', names, -count, -1)
end
return {require('now_ms') - ARGV[1], latest, new}
