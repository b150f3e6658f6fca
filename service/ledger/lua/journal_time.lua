-- Redis's clock in microseconds, as digits. It is fine enough to tell which of two scripts ran first.
local time = redis.call('TIME')
return require('digits')(time[1] * 1e6 + time[2] + ARGV[1] * 1000)
