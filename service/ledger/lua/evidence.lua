-- Logs how an impression's bid ended, for the policy. That knows no fees, so every amount is a whole cost.
local budgets = require('budgets')
local cost = require('cost')
local now_ms = require('now_ms')
local OutcomeType = require('codes.OutcomeType')
local PricedBy = require('codes.PricedBy')
local Outcome = require('records.Outcome')

local NANOS_PER_CPM, UNKNOWN = 1e6, 0 / 0
local cost_of, pack_record = cost.of, struct.pack

-- Prices below zero are unknown.
return function(campaign, outcome_type, impression, price, min_to_win)
  local extras, bid_at_ms = impression.extras, impression.bid_at_ms
  if extras.priced_by ~= PricedBy.EXCHANGE and extras.to_beat >= 0 then min_to_win = extras.to_beat end
  local bid_at_s, value_cpm = bid_at_ms / 1000, impression.value_cpm
  local bid_cpm = cost_of(extras, impression.bid) / NANOS_PER_CPM
  -- The bid of a late win has been logged already, as lost or expired.
  if outcome_type == OutcomeType.LATE then bid_at_s, value_cpm, bid_cpm = now_ms / 1000, UNKNOWN, UNKNOWN end
  local delay_s = bid_at_ms > 0 and (now_ms - bid_at_ms) / 1000 or UNKNOWN
  local price_cpm = price >= 0 and cost_of(extras, price) / NANOS_PER_CPM or UNKNOWN
  local min_to_win_cpm = min_to_win >= 0 and cost_of(extras, min_to_win) / NANOS_PER_CPM or UNKNOWN
  local outcome = pack_record(Outcome.format, bid_at_s, value_cpm, bid_cpm, impression.mu, price_cpm, min_to_win_cpm,
    outcome_type, impression.segment, impression.auction, delay_s, extras.value_scale, 1)
  local payers = campaign.payers
  for i = 1, #payers do budgets.append(payers[i], 'outcomes', outcome) end
end
