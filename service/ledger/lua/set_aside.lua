-- Moves the ledger of a campaign that is being deleted to other keys, with its holds and remembered
-- wins. It bids no more, but its notices still reach its account. Safe to repeat.
local first_key = 1  -- of the campaign's and its account's, in the order of KeyPlace
local first_new_key = tonumber(ARGV[2])  -- of where the campaign's own go
local serial = tonumber(ARGV[3])

local budgets = require('budgets')
local digits = require('digits')
local KeyPlace = require('codes.KeyPlace')
local Terms = require('records.Terms')

local campaign = budgets.open_campaign(first_key, true)
if not campaign or campaign.today.serial ~= serial then return end

local terms, account, ends_ms = budgets.terms(campaign), campaign.payers[2], campaign.today.next_expiry_ms
terms.valid_until_ms, terms.step_at_ms = math.huge, math.huge
terms.step_at_day_spent, terms.step_at_outcome_bytes = math.huge, math.huge
budgets.set(campaign, 'bid_terms', Terms.pack(terms))
budgets.set(campaign, 'version', false)  -- so that no step or edit under way can commit
budgets.set_deadline(account, budgets.key(campaign), false)
budgets.set_deadline(account, KEYS[first_new_key], ends_ms < math.huge and digits(ends_ms) or 'inf')
budgets.save_all()

for place = KeyPlace.LEDGER, KeyPlace.REMEMBERED do
  local old = KEYS[first_key + place]
  if redis.call('EXISTS', old) == 1 then redis.call('RENAME', old, KEYS[first_new_key + place]) end
end
