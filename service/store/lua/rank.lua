-- Writes campaigns' scores and listings. A campaign that was removed meanwhile stays removed.
-- KEYS: the scores, the listings
-- ARGV: 'new', 'known' or 'unlisted' (only a missing listing is written); then id, score, listing...
local which = ARGV[2]
for at = 3, #ARGV, 3 do
  local id, score, listing = ARGV[at], ARGV[at + 1], ARGV[at + 2]
  if which == 'new' or redis.call('ZSCORE', KEYS[1], id) then
    if which == 'unlisted' then
      redis.call('HSETNX', KEYS[2], id, listing)
    else
      redis.call('ZADD', KEYS[1], score, id)
      redis.call('HSET', KEYS[2], id, listing)
    end
  end
end
