-- Notes that a campaign is deleted now, also when Redis's memory is full, and forgets old deletions.
local deletions, campaign_id, kept_us = KEYS[1], ARGV[2], ARGV[3]

local now_us = require('journal_time')

redis.call('ZADD', deletions, now_us, campaign_id)
redis.call('ZREMRANGEBYSCORE', deletions, '-inf', require('digits')(now_us - kept_us))
