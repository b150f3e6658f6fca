-- Prices any one request: the bid, its terms and what it must hold. Each function that does so returns a
-- status, and if that is PLACED the bid and the amount.
local pricing = {}

local bidders = require('bidders')
local cost = require('cost')
local impressions = require('impressions')
local AuctionType = require('codes.AuctionType')
local BidStatus = require('codes.BidStatus')
local ObjectiveCode = require('codes.ObjectiveCode')
local PricedBy = require('codes.PricedBy')
local ValueKind = require('codes.ValueKind')

local PLACED, INFINITY, MOST, PLAIN = BidStatus.PLACED, math.huge, require('money').MOST, require('plain')
local min, max = math.min, math.max

-- The most that a win may cost by the rule, or nil to sit this auction out.
local function paced_cost(campaign, request)
  local terms, worth = campaign.terms, request.value / (1 + campaign.mu)
  if worth > MOST then worth = MOST end
  if terms.participation < 1 and require('bid_rule').draw(terms, request.id) >= terms.participation then return nil end
  if request.auction == AuctionType.FIRST_PRICE and worth >= 1 then
    worth, request.segment = require('bid_rule').first_price(campaign, request.id, worth, cost.of(terms, request.floor),
      request.segment_hash, request.most_segments)
  end
  return worth
end

-- A price that pacer has set is held whole, or refused.
local function quote(campaign, extras, bid, price)
  local terms = campaign.terms
  extras.priced_by, extras.price = PricedBy.SALE, price
  if terms.contract > 0 then extras.priced_by, extras.price = PricedBy.DEAL, terms.contract end
  local whole = cost.of(terms, extras.price)
  if extras.click_rate > 0 and extras.click_price == 0 then
    extras.click_price = cost.per_click(whole, extras.click_rate)
  end
  if extras.priced_by == PricedBy.SALE and price > terms.max_bid or extras.click_price > terms.max_click_price then
    return BidStatus.BELOW_FLOOR
  end
  return bidders.afford(campaign, whole, extras.click_price, whole, extras.click_price) or PLACED, bid, whole
end

-- The bid for a win that may cost `most`, and what a win at that bid costs.
local function bid_for(extras, most)
  if extras == PLAIN then return most - most % 1, most - most % 1 end
  local bid = cost.price_for(extras, most)
  return bid, cost.of(extras, bid)
end

-- `most` is never rounded, so that the price of a click that it comes from is kept exact.
local function bid_on_exchange(campaign, request, extras)
  local terms, floor, click_rate, most = campaign.terms, request.floor, extras.click_rate, paced_cost(campaign, request)
  if not most then return BidStatus.THROTTLED end
  local max_bid = request.auction == AuctionType.FIXED_PRICE and min(floor, terms.max_bid) or terms.max_bid
  if max_bid < INFINITY then most = min(most, cost.of(terms, max_bid)) end
  if click_rate > 0 then most = min(most, min(terms.max_click_price, MOST) * click_rate) end
  local bid, whole = bid_for(extras, most)
  if bid < floor or bid < 1 then
    if bidders.is_spent(campaign) then return BidStatus.BUDGET_EXHAUSTED end
    return bid < floor and BidStatus.BELOW_FLOOR or BidStatus.NO_VALUE
  end
  if terms.contract > 0 then return quote(campaign, extras, bid) end

  local least, wanted_click, least_click = cost.of(terms, floor > 1 and floor or 1), 0, 0
  if click_rate > 0 then
    wanted_click, least_click = cost.per_click(most, click_rate), cost.per_click(least, click_rate)
  end
  local refusal, left, click_room = bidders.afford(campaign, whole, wanted_click, least, least_click)
  if refusal then return refusal end
  if left < most or click_room < wanted_click then
    most = max(min(most, left, click_rate > 0 and click_room * click_rate or INFINITY), least)
    bid, whole = bid_for(extras, most)
  end
  if click_rate > 0 then
    extras.click_price = min(cost.per_click(most, click_rate), click_room, terms.max_click_price)
  end
  -- With expected holds a bid holds only a share, as in BidRule.hold_for.
  return PLACED, bid, terms.hold_share < 1 and math.ceil(whole * terms.hold_share ^ (1 - whole / left)) or whole
end

-- The terms under which the bid is made.
local function extras_of(terms, asked, is_capped)
  if asked.sale_bid == 0 and not is_capped and bidders.is_plain(terms) then return PLAIN end
  local extras = impressions.new_extras()
  extras.value_scale, extras.fee_rate, extras.fee = terms.value_scale, terms.fee_rate, terms.fee
  extras.to_beat = asked.sale_bid > 0 and asked.to_beat or terms.contract > 0 and -1 or 0
  if terms.bills_clicks == 1 then extras.click_rate, extras.click_price = asked.click_rate, asked.click_price end
  if is_capped then extras.user = asked.user end
  return extras
end

-- Why the request does not fit the campaign, if so.
function pricing.misfit(terms, asked)
  local value_kind = terms.objective == ObjectiveCode.CONVERSIONS and ValueKind.RATE or ValueKind.AMOUNT
  if asked.value_kind ~= value_kind and terms.contract == 0 then return BidStatus.WRONG_VALUE end
  return terms.bills_clicks == 1 and asked.click_rate == 0 and BidStatus.NO_CLICK_RATE
end

-- Returns the bid's Extras first. Leaves in `request` the value, auction and segment that it went by.
function pricing.price(campaign, request, asked, is_capped)
  local terms = campaign.terms
  local extras = extras_of(terms, asked, is_capped)
  if terms.contract > 0 then
    request.value, request.auction = cost.of(terms, terms.contract), AuctionType.SECOND_PRICE
  end
  request.value = request.value * terms.value_scale
  if asked.sale_bid > 0 then return extras, quote(campaign, extras, asked.sale_bid, request.floor) end
  return extras, bid_on_exchange(campaign, request, extras)
end

return pricing
