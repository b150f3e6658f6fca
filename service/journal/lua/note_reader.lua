-- Stores a reader's place, also when Redis's memory is full. Returns 1 for a new reader.
local name, position = ARGV[2], ARGV[3]
return redis.call('HSET', KEYS[1], name, position .. ' ' .. require('digits')(require('now_ms') / 1000))
