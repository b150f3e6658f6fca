-- What a win costs. A price is what the market takes for one impression, and its cost includes the
-- fees. `pricing` is a campaign's Terms, or the Extras that keep them as they were at a bid.
-- pacing_core/money.py has twins of the first three functions.
local cost = {}

local OddPrice = require('codes.OddPrice')
local PricedBy = require('codes.PricedBy')

local MOST, floor, min = require('money').MOST, math.floor, math.min

-- Rounds down, but not what is only a hair under a whole number in binary.
local function whole(nanos)
  return floor(min(nanos * (1 + 1e-14), nanos + 0.5, MOST))
end

function cost.of(pricing, price)
  local share = price * pricing.fee_rate + 0.5
  return price + (share - share % 1) + pricing.fee
end

-- The highest price whose cost is at most `most`, or 0.
function cost.price_for(pricing, most)
  most = whole(most)
  local price = floor((most - pricing.fee) / (1 + pricing.fee_rate)) + 1
  while price > 0 and cost.of(pricing, price) > most do price = price - 1 end
  return price > 0 and price or 0
end

-- What a click must cost for its impression to be expected to cost `expected`.
function cost.per_click(expected, click_rate)
  return whole(expected / click_rate)
end

-- The price of the win that a notice tells of, if it has one, and what is odd about it.
function cost.price_of_win(impression, notice)
  local extras, price, ticket = impression.extras, notice.price, notice.ticket
  if extras.priced_by ~= PricedBy.EXCHANGE then
    local is_misquoted = extras.priced_by == PricedBy.SALE and price >= 0 and price ~= extras.price
    return extras.price, is_misquoted and OddPrice.MISQUOTED
  end
  if price < 0 then return ticket and ticket.bid, ticket and OddPrice.ESTIMATED end
  if ticket and price > ticket.bid then return ticket.bid, OddPrice.CAPPED end  -- a URL's price is not signed
  return price, not ticket and impression.bid > 0 and price > impression.bid and OddPrice.OVER_BID
end

-- The one charge that an impression leads to at that price, for itself or else for its click.
-- Returns the amount, and how much of it is fees.
function cost.charge(impression, price)
  local extras = impression.extras
  local amount = cost.of(extras, price)
  if extras.click_rate == 0 then return amount, amount - price end
  local click_price = extras.click_price
  if extras.priced_by == PricedBy.EXCHANGE and price < impression.bid then
    click_price = min(click_price, cost.per_click(amount, extras.click_rate))
  end
  return click_price, amount > 0 and floor(click_price * ((amount - price) / amount) + 0.5) or 0
end

return cost
