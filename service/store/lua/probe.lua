-- Uses the clock and writes, as every settlement does, and leaves nothing behind.
local scratch_key = KEYS[1]

redis.call('SET', scratch_key, redis.call('TIME')[1])
return redis.call('DEL', scratch_key)
