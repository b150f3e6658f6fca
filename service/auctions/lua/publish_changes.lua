-- Adds names to the feed of changes, which keeps only its latest.
local names, position = KEYS[1], KEYS[2]
local most_kept, first_name = ARGV[2], 3

-- A new feed starts far beyond any earlier one, so that a reader of that one sees a gap.
redis.call('SET', position, require('digits')(require('now_ms') * 1000), 'NX')
redis.call('INCRBY', position, #ARGV - first_name + 1)
redis.call('RPUSH', names, unpack(ARGV, first_name))
redis.call('LTRIM', names, -most_kept, -1)
