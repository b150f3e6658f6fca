-- Books wins and releases losses, each once.
-- KEYS: campaigns' keys, each in the order of KeyPlace
local notices = ARGV[2]  -- a Notice and a Ticket for each item of the batch
local remember_ms = tonumber(ARGV[3])

local answer_batch = require('batch')
local budgets = require('budgets')
local digits = require('digits')
local holds = require('holds')
local now_ms = require('now_ms')
local AuctionStage = require('codes.AuctionStage')
local IfUnknown = require('codes.IfUnknown')
local Obstacle = require('codes.Obstacle')
local OddPrice = require('codes.OddPrice')
local OutcomeType = require('codes.OutcomeType')
local SpendStatus = require('codes.SpendStatus')
local Notice = require('records.Notice')
local NoticeReply = require('records.NoticeReply')
local Remembered = require('records.Remembered')
local Ticket = require('records.Ticket')
local Win = require('records.Win')

local function reply(status, odd_price)
  return NoticeReply.pack({status = status, odd_price = odd_price or OddPrice.NONE})
end

-- For as long as any URL of the campaign is valid, since an auction may have had several bids.
local function remember(campaign, field, record, ticket)
  local forget_at_ms = math.max(
    now_ms + remember_ms, campaign.today.urls_valid_until_ms, ticket and ticket.valid_until_ms or 0)
  budgets.set(campaign, field, record)
  budgets.append(campaign, 'remembered', Remembered.pack({field = field, forget_at_ms = forget_at_ms}))
end

-- What to book, and what is odd about it. A URL's price is not signed, so its bid is the most.
local function price_to_book(notice, ticket, hold)
  if ticket and notice.price < 0 then return ticket.bid, OddPrice.ESTIMATED end
  if ticket and notice.price > ticket.bid then return ticket.bid, OddPrice.CAPPED end
  if not ticket and hold and notice.price > hold.bid then return notice.price, OddPrice.OVER_BID end
  return notice.price, OddPrice.NONE
end

-- The ledger can no longer tell whether this win was booked, so it is only counted.
local function count_expired(campaign, notice, ticket)
  local field = '!' .. string.sub(notice.id, 2)
  if budgets.get(campaign, field) then return end
  remember(campaign, field, '')
  budgets.count(campaign, 'expired_notices', 1)
  budgets.count(campaign, 'expired_amount', (price_to_book(notice, ticket)))
end

-- Each payer's day for a win with no hold: that of its bid if a URL tells, else today.
local function days_without_hold(campaign, ticket)
  local days = ticket and {ticket.day, campaign.payers[2] and ticket.account_day} or {}
  for i, payer in ipairs(campaign.payers) do
    if now_ms >= payer.terms.valid_until_ms and not (ticket and days[i] <= payer.today.day) then
      return nil, i == 1 and Obstacle.STALE or Obstacle.ACCOUNT_STALE
    end
    days[i] = math.min(days[i] or math.huge, payer.today.day)
  end
  return days
end

local function count_win(payer, day, price, is_late, odd_price)
  if day == payer.today.day then
    payer.today.wins = payer.today.wins + 1
  else
    budgets.count(payer, 'wins:' .. digits(day), 1)
  end
  if is_late then budgets.count(payer, 'late_wins:' .. digits(day), 1) end
  if odd_price == OddPrice.ESTIMATED or odd_price == OddPrice.CAPPED then
    budgets.count(payer, 'estimated_wins:' .. digits(day), 1)
    budgets.count(payer, 'estimated_spend:' .. digits(day), price)
  end
end

local function win(campaign, notice, ticket, hold)
  local price, odd_price = price_to_book(notice, ticket, hold)
  local is_late = not hold or holds.is_over(hold)
  local outcome_type = hold and OutcomeType.WON or OutcomeType.LATE
  if hold then
    holds.release(campaign, notice.id, hold)
  else
    local days, obstacle = days_without_hold(campaign, ticket)
    if obstacle then return reply(obstacle) end
    local terms = campaign.terms
    hold = {days = days, mu = terms.mu, auction = terms.auction, segment = 0, bid_at_ms = ticket and ticket.bid_at_ms or 0}
  end
  holds.book(campaign, hold.days, price)
  for i = 1, #hold.days do count_win(campaign.payers[i], hold.days[i], price, is_late, odd_price) end
  local bid = hold.bid or ticket and ticket.bid or 0
  remember(campaign, notice.id, Win.pack({stage = AuctionStage.WON, bid = bid, mu = hold.mu}), ticket)
  holds.log(campaign, #campaign.payers, outcome_type, hold, price, notice.min_to_win)
  return reply(is_late and SpendStatus.LATE or SpendStatus.BOOKED, odd_price)
end

local function lose(campaign, notice, ticket, hold)
  -- The loss URL of an earlier bid for this auction must not free a later one's money.
  if not hold or ticket and ticket.bid_at_ms > 0 and ticket.bid_at_ms ~= hold.bid_at_ms then
    return reply(SpendStatus.DUPLICATE)
  end
  holds.release(campaign, notice.id, hold)
  holds.log(campaign, #campaign.payers, notice.outcome, hold, notice.price, notice.min_to_win)
  return reply(SpendStatus.RELEASED)
end

local function is_anothers(campaign, notice, ticket, record)
  if ticket then return ticket.serial ~= campaign.today.serial end
  if record or notice.if_unknown == IfUnknown.SETTLE then return false end
  return notice.if_unknown == IfUnknown.REFUSE
    or now_ms < (tonumber(budgets.get(campaign, 'ask_deleted_until_ms')) or 0)
end

local function answer(campaign, position)
  local notice, ticket = Notice.unpack(notices, position), Ticket.unpack(notices, position + Notice.size)
  if ticket.bid == 0 then ticket = nil end
  local record = campaign.fields[notice.id]
  if is_anothers(campaign, notice, ticket, record) then return reply(Obstacle.OTHER_CAMPAIGN) end
  local hold = record and holds.unpack(record)
  if record and not hold then
    campaign.moved = true  -- a write, so that waiting for replicas covers the booking that this repeats
    return reply(SpendStatus.DUPLICATE)
  end
  local is_win = notice.outcome == OutcomeType.WON
  if ticket and now_ms >= ticket.valid_until_ms then
    if is_win then count_expired(campaign, notice, ticket) end
    return reply(SpendStatus.EXPIRED)
  end
  return (is_win and win or lose)(campaign, notice, ticket, hold)
end

return answer_batch(notices, Notice.size + Ticket.size, {}, answer, reply)
