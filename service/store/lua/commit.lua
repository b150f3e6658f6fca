-- Stores the result of a step or an edit, if nothing else has since `version` was read.
-- Returns 1, or 0 if another did, or -1 if the account is gone. Version 0 creates the ledger.
-- KEYS: history, then a campaign's or an account's, as in ledger.lua
-- ARGV[2..]: version, whether a new day starts, change of the day's limit (all of it on a new day),
--   change of the total limit, bytes of outcomes used, whether history restarts, a history point,
--   then pairs of ledger field and value ('' deletes the field)
local history, ledger, outcomes = KEYS[1], KEYS[2], KEYS[3]
local version, new_day, day_change, total_change, used_bytes, new_history, point = unpack(ARGV, 2, 8)
if (call('HGET', ledger, 'version') or '0') ~= version then return 0 end
fold(ledger)

if version == '0' and #KEYS > 4 then
  if KEYS[6] then
    if call('EXISTS', KEYS[6]) == 0 then return -1 end
    call('ZADD', KEYS[8], 'inf', ledger)
  end
  call('UNLINK', outcomes, KEYS[4], KEYS[5])
  call('HSET', KEYS[4], MARKER, '')
  call('ZADD', KEYS[5], 'inf', MARKER)
end

-- Versions start from the clock, so that a step read before a removal cannot match a new ledger.
call('HINCRBY', ledger, 'version', version == '0' and digits(now_ms) or 1)
call('HINCRBY', ledger, 'total_left', total_change)
call(new_day == '1' and 'HSET' or 'HINCRBY', ledger, 'day_left', day_change)
for i = 9, #ARGV, 2 do
  if ARGV[i + 1] == '' then call('HDEL', ledger, ARGV[i]) else call('HSET', ledger, ARGV[i], ARGV[i + 1]) end
end
if used_bytes ~= '0' then call('SET', outcomes, call('GETRANGE', outcomes, used_bytes, -1)) end
if new_history == '1' then call('DEL', history) end
if point ~= '' then call('APPEND', history, point) end
return 1
