-- Books wins and releases losses, each once.
-- KEYS: campaigns' keys, each in the order of KeyPlace
-- ARGV: as notices.lua names them
local budgets = require('budgets')
local holds = require('holds')
local notices = require('notices')
local now_ms = require('now_ms')
local AuctionStage = require('codes.AuctionStage')
local OddPrice = require('codes.OddPrice')
local OutcomeType = require('codes.OutcomeType')
local SpendStatus = require('codes.SpendStatus')

-- What to book, and what is odd about it. A URL's price is not signed, so its bid is the most.
local function price_to_book(price, ticket, hold)
  if ticket and price < 0 then return ticket.bid, OddPrice.ESTIMATED end
  if ticket and price > ticket.bid then return ticket.bid, OddPrice.CAPPED end
  return price, not ticket and hold and price > hold.bid and OddPrice.OVER_BID
end

-- The ledger can no longer tell whether this win was booked, so it is only counted.
local function count_expired(campaign, id, price, ticket)
  local field = '!' .. string.sub(id, 2)
  if budgets.get(campaign, field) then return end
  budgets.set(campaign, field, '')
  notices.remember(campaign, field)
  budgets.count(campaign, 'expired_notices', 1)
  budgets.count(campaign, 'expired_amount', (price_to_book(price, ticket)))
end

local function win(campaign, id, hold, ticket, given_price, min_to_win)
  local price, odd_price = price_to_book(given_price, ticket, hold)
  local is_late, obstacle = notices.win(campaign, id, hold, ticket, price, min_to_win, ticket and odd_price)
  if obstacle then return obstacle end
  return is_late and SpendStatus.LATE or SpendStatus.BOOKED, odd_price
end

local function lose(campaign, id, hold, ticket, price, min_to_win, outcome)
  -- The loss URL of an earlier bid for this auction must not free a later one's money.
  if not hold or ticket and ticket.bid_at_ms > 0 and ticket.bid_at_ms ~= hold.bid_at_ms then
    return SpendStatus.DUPLICATE
  end
  local extras = holds.extras(hold)
  holds.log(campaign, outcome, hold, extras, price, min_to_win)
  if extras then holds.tell_user(campaign, extras.user, hold, false) end
  holds.close(campaign, id, hold, extras, false)
  return SpendStatus.RELEASED
end

return notices.answer_all(function(campaign, id, record, ticket, outcome, price, min_to_win)
  if record and string.byte(record) ~= AuctionStage.HELD then
    campaign.moved = true  -- a write, so that waiting for replicas covers the booking that this repeats
    return SpendStatus.DUPLICATE
  end
  local is_win = outcome == OutcomeType.WON
  if ticket and now_ms >= ticket.valid_until_ms then
    if is_win then count_expired(campaign, id, price, ticket) end
    return SpendStatus.EXPIRED
  end
  return (is_win and win or lose)(campaign, id, holds.unpack(record), ticket, price, min_to_win, outcome)
end)
