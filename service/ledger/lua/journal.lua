-- Writes each movement of spend to an outbox, in the same script as the money. A worker takes it
-- from there to the feed: see journal/collector.py.
-- KEYS: the last is the outbox, unless the journal is off
local journal = {}

local budgets = require('budgets')

-- The size of what follows, then as journal/charges.py reads it.
local CHARGE = '<HBI4i8i8c3Hc0Hc0Hc0Hc0'
local FIXED_BYTES = 32

local outbox, charges = KEYS[#KEYS], {}
local is_on = string.sub(outbox, -7) == ':outbox'

-- `amount` includes `fee`. `details` is JSON with more of the charge's fields, or others in place of these.
function journal.add(campaign, charge_type, day, amount, fee, currency, auction_id, ad_id, details)
  if not is_on or amount == 0 and not details then return end
  details = details or ''
  local key = budgets.key(campaign)
  local owner = string.sub(key, string.find(key, '{', 1, true) + 1, -#':ledger' - 1)
  local size = FIXED_BYTES + #owner + #auction_id + #ad_id + #details
  charges[#charges + 1] = struct.pack(CHARGE, size, charge_type, day, amount, fee, currency,
    #owner, owner, #auction_id, auction_id, #ad_id, ad_id, #details, details)
end

function journal.save()
  if charges[1] then redis.call('XADD', outbox, '*', require('journal_time'), table.concat(charges)) end
  charges = {}
end

return journal
