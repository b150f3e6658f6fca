-- Leases the steps that are due. Returns {key, milliseconds late} for each.
-- KEYS: due
-- ARGV[2..]: most to claim, lease_ms
local due = call('ZRANGE', KEYS[1], '-inf', now_ms, 'BYSCORE', 'LIMIT', 0, ARGV[2], 'WITHSCORES')
local claimed = {}
for i = 1, #due, 2 do
  call('ZADD', KEYS[1], now_ms + ARGV[3], due[i])
  claimed[#claimed + 1] = {due[i], now_ms - due[i + 1]}
end
return claimed
