-- All workers and hosts use Redis's clock.
-- ARGV[1] of every script: milliseconds to add to it, 0 outside tests
local time = redis.call('TIME')
return time[1] * 1000 + math.floor(time[2] / 1000) + ARGV[1]
