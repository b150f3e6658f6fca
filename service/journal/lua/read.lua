-- Returns {charges dropped so far, charges kept, the charge before `position` or at least its id,
-- the charges from there on}. A position counts all the charges that the feed has ever had.
local feed, state = KEYS[1], KEYS[2]
local position, most = tonumber(ARGV[2]), tonumber(ARGV[3])  -- no position: the oldest kept

local digits = require('digits')

local dropped, last_dropped = unpack(redis.call('HMGET', state, 'dropped', 'last_dropped'))
dropped = tonumber(dropped) or 0
local first = position and position - dropped or 0
if first < 0 then return {dropped, 0, '', {}} end
return {
  dropped, redis.call('LLEN', feed),
  (first == 0 and last_dropped or first > 0 and redis.call('LINDEX', feed, digits(first - 1))) or '',
  most > 0 and redis.call('LRANGE', feed, digits(first), digits(first + most - 1)) or {},
}
