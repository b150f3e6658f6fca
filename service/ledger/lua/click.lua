-- Bills clicks, each once, and never beyond a limit.
-- KEYS: campaigns' keys, each in the order of KeyPlace
-- ARGV: as notices.lua names them
local budgets = require('budgets')
local holds = require('holds')
local money = require('money')
local notices = require('notices')
local now_ms = require('now_ms')
local AuctionStage = require('codes.AuctionStage')
local ClickStatus = require('codes.ClickStatus')
local Win = require('records.Win')

local MOST_PRICE = 2e15

-- What other impressions hold is only a guess at their clicks, so a real click comes first.
local function can_pay(campaign, price)
  for _, payer in ipairs(campaign.payers) do
    local today = payer.today
    if price > budgets.left(payer) + money.number(today.held_for_clicks_high, today.held_for_clicks_low) then
      return false
    end
  end
  return true
end

local function can_be_clicked(hold, ticket)
  if ticket and now_ms >= ticket.valid_until_ms then return false end
  if not hold then return ticket and ticket.click_rate > 0 end
  local extras = holds.extras(hold)
  return extras and extras.click_rate > 0 and (ticket or now_ms < hold.bid_at_ms + hold.hold_ms + notices.remember_ms)
end

return notices.answer_all(function(campaign, id, record, ticket)
  local stage, hold = record and string.byte(record), holds.unpack(record)
  if stage == AuctionStage.CLICKED then
    campaign.moved = true  -- a write, so that waiting for replicas covers the booking that this repeats
    return ClickStatus.DUPLICATE
  end
  if not can_be_clicked(hold, ticket) then return ClickStatus.UNKNOWN end
  local days, obstacle = notices.days(campaign)
  if obstacle then return obstacle end

  if not record or stage == AuctionStage.HELD then
    -- A click proves its impression. With no word of the price, that is the bid.
    notices.win(campaign, id, hold, ticket, hold and hold.bid or ticket.bid, -1)
    hold = holds.unpack(budgets.get(campaign, id))
  end
  local extras = hold and holds.extras(hold) or ticket
  local bid = hold and hold.bid or ticket.bid
  local price = math.min(math.floor(bid / extras.click_rate), MOST_PRICE)
  local clicked = Win.pack({stage = AuctionStage.CLICKED, bid = bid, mu = hold and hold.mu or 0})
  if hold then holds.close(campaign, id, hold, extras, clicked) else budgets.set(campaign, id, clicked) end

  if not can_pay(campaign, price) then
    notices.count(campaign, days, 'unbilled_clicks', 1)
    notices.count(campaign, days, 'unbilled', price)
    return ClickStatus.UNBILLED
  end
  holds.book(campaign, days, price)
  notices.count(campaign, days, 'clicks', 1)
  return ClickStatus.BOOKED
end)
