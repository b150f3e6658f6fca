-- Books a correction once. Returns 'booked', 'duplicate', 'differs', 'out_of_range' or 'missing'.
-- KEYS: a campaign's, as in ledger.lua
-- ARGV[2..]: ledger field that remembers it, its content, day, amount, minus the amount
local field, content, day, amount, minus_amount = ARGV[2], ARGV[3], ARGV[4] + 0, ARGV[5], ARGV[6]
local campaign = open_campaign(1, #KEYS > 4)
if not campaign then return 'missing' end
local earlier = call('HGET', campaign.ledger, field)
if earlier then return earlier == content and 'duplicate' or 'differs' end

fold_both(campaign)
local spent = call('HMGET', campaign.ledger, 'spent:' .. digits(day), 'spent')
if (spent[1] or 0) + amount < 0 or (spent[2] or 0) + amount > 9e18 then return 'out_of_range' end

for _, budget in ipairs({campaign, campaign.account or nil}) do
  -- An account in a zone further west may not have reached the date yet.
  local own_day = math.min(day, budget.day)
  -- By the digits given: a correction may be too large for a double.
  call('HINCRBY', budget.ledger, 'total_left', minus_amount)
  if own_day == budget.day then call('HINCRBY', budget.ledger, 'day_left', minus_amount) end
  for _, counter in ipairs({'spent', 'spent:' .. digits(own_day), 'corrections:' .. digits(own_day)}) do
    call('HINCRBY', budget.ledger, counter, amount)
  end
end
call('HSET', campaign.ledger, field, content)
return 'booked'
