-- Removes a campaign or an account. Returns 'removed', 'again' or 'in_use'.
-- KEYS: a campaign's with remembered, or an account's, as in ledger.lua; then history
-- ARGV[2]: most holds to release
local is_account, has_account = #KEYS == 4, #KEYS > 6
if is_account and call('ZCARD', KEYS[3]) > 0 then return 'in_use' end
if has_account then
  -- The account gets back what the campaign still holds.
  local campaign = open_campaign(1, true)
  if campaign and expire(campaign, 2 ^ 48, ARGV[2]) == ARGV[2] + 0 then return 'again' end
  call('ZREM', KEYS[7], KEYS[1])
  call('UNLINK', KEYS[1], KEYS[2], KEYS[3], KEYS[4], KEYS[8], KEYS[9])
else
  call('UNLINK', unpack(KEYS))
end
return 'removed'
