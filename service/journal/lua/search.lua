-- Returns those of the charges at positions `first` to `last` that contain a text, oldest first.
local feed, state = KEYS[1], KEYS[2]
local first, last, text = tonumber(ARGV[2]), tonumber(ARGV[3]), ARGV[4]

local digits = require('digits')

local dropped, found = tonumber(redis.call('HGET', state, 'dropped')) or 0, {}
if last < dropped then return found end
for _, charge in ipairs(redis.call('LRANGE', feed, digits(math.max(first - dropped, 0)), digits(last - dropped))) do
  if string.find(charge, text, 1, true) then found[#found + 1] = charge end
end
return found
