-- Logs the auctions that campaigns have lost, for their next steps.
-- KEYS: campaigns' keys, each in the order of KeyPlace
local items = ARGV[2]  -- each is a place in KEYS, whether it has an account, whether it may step, and outcomes
-- Returns {a Told for each item, no holds expired, ledgers due a step}.

local budgets = require('budgets')
local KeyPlace = require('codes.KeyPlace')

local ITEM = '<HBBI4c0'

local count, due, at = 0, {}, 1
while at <= #items do
  local first_key, _, may_step, outcomes
  first_key, _, may_step, outcomes, at = struct.unpack(ITEM, items, at)
  local campaign = budgets.open(first_key)
  local logged_bytes = campaign and redis.call('APPEND', budgets.key(campaign, KeyPlace.OUTCOMES), outcomes) or 0
  if may_step == 1 and logged_bytes > 0 and (campaign.is_due or logged_bytes >= campaign.step_at_outcome_bytes) then
    due[#due + 1] = budgets.key(campaign)
  end
  count = count + 1
end
return {string.rep('\0', count), 0, due}
