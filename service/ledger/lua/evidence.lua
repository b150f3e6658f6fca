-- Logs how an impression's bid ended, for the policy. That knows no fees, so every amount is a whole cost.
local cost = require('cost')
local now_ms = require('now_ms')
local payers = require('payers')
local OutcomeType = require('codes.OutcomeType')
local PricedBy = require('codes.PricedBy')
local Outcome = require('records.Outcome')

local NANOS_PER_CPM, UNKNOWN = 1e6, 0 / 0
local pack_record = struct.pack

local function cost_cpm(extras, price)
  return price >= 0 and cost.of(extras, price) / NANOS_PER_CPM or UNKNOWN
end

-- Prices below zero are unknown.
return function(campaign, outcome_type, impression, price, min_to_win)
  local extras, bid_at_ms = impression.extras, impression.bid_at_ms
  if extras.priced_by ~= PricedBy.EXCHANGE and extras.to_beat >= 0 then min_to_win = extras.to_beat end
  local bid_at_s, value_cpm, bid_cpm = bid_at_ms / 1000, impression.value_cpm, cost_cpm(extras, impression.bid)
  -- The bid of a late win has been logged already, as lost or expired.
  if outcome_type == OutcomeType.LATE then bid_at_s, value_cpm, bid_cpm = now_ms / 1000, UNKNOWN, UNKNOWN end
  local delay_s = bid_at_ms > 0 and (now_ms - bid_at_ms) / 1000 or UNKNOWN
  payers.log(campaign, pack_record(Outcome.format, bid_at_s, value_cpm, bid_cpm, impression.mu, cost_cpm(extras, price),
    cost_cpm(extras, min_to_win), outcome_type, impression.segment, impression.auction, delay_s, extras.value_scale, 1))
end
