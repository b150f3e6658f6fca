-- Tidies a campaign or an account a little, then reads it. Returns {now_ms} if it is missing, else
-- {now_ms, more to tidy, holds expired, auctions remembered, outcomes, account's state, fields}.
-- KEYS: a campaign's with remembered, or an account's, as in ledger.lua
-- ARGV[2]: most holds to expire; ARGV[3]: most bytes of outcomes; ARGV[4..]: ledger fields
local is_campaign, most = #KEYS > 3, ARGV[2] + 0
local budget = open_campaign(1, #KEYS > 5)
if not budget then return {now_ms} end

local function forget(remembered)
  local function is_over(entry)
    return unpack_from('<I6', entry, 13) <= now_ms
  end
  local oldest = call('LINDEX', remembered, 0)
  if not (oldest and is_over(oldest)) then return 0 end
  local ids = {}
  for i, entry in ipairs(call('LRANGE', remembered, 0, most - 1)) do
    if not is_over(entry) then break end
    ids[i] = string.sub(entry, 1, 12)
  end
  call('HDEL', KEYS[3], unpack(ids))
  call('LTRIM', remembered, #ids, -1)
  return #ids
end

local more, remembered_count = false, 0
if is_campaign then
  -- Without its deadlines no hold would ever end, so stop the bids too.
  if not call('ZSCORE', KEYS[4], MARKER) then call('HDEL', KEYS[3], MARKER) end
  if call('HEXISTS', KEYS[3], MARKER) == 0 then return {now_ms} end
  if budget.next_expiry_ms <= now_ms then more = expire(budget, now_ms, most) == most end
  more = forget(remembered_key(budget)) == most or more
  remembered_count = call('LLEN', remembered_key(budget))
end

fold_both(budget)
local account = budget.account
return {
  now_ms, more and 1 or 0, expired_count, remembered_count,
  ARGV[3] == '0' and '' or call('GETRANGE', KEYS[2], 0, ARGV[3] - 1),
  account and call('HMGET', account.ledger, 'terms', 'day_left', 'total_left') or {},
  call('HMGET', budget.ledger, 'spent:' .. digits(budget.day), unpack(ARGV, 4)),
}
