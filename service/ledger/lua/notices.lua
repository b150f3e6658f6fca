-- What settle.lua and click.lua share: reading notices, and counting a win once.
-- ARGV[2]: a Notice and its Ticket for each item of the batch
-- ARGV[3]: how long a win is remembered, in milliseconds
local notices = {}
local packed_notices, remember_ms = ARGV[2], tonumber(ARGV[3])

local budgets = require('budgets')
local digits = require('digits')
local holds = require('holds')
local now_ms = require('now_ms')
local AuctionStage = require('codes.AuctionStage')
local IfUnknown = require('codes.IfUnknown')
local Obstacle = require('codes.Obstacle')
local OutcomeType = require('codes.OutcomeType')
local Notice = require('records.Notice')
local NoticeReply = require('records.NoticeReply')
local Remembered = require('records.Remembered')
local Ticket = require('records.Ticket')
local Win = require('records.Win')

local pack_record, unpack_record = struct.pack, struct.unpack

notices.remember_ms = remember_ms

local function is_anothers(campaign, ticket, record, if_unknown)
  if ticket then return ticket.serial ~= campaign.today.serial end
  if record or if_unknown == IfUnknown.SETTLE then return false end
  return if_unknown == IfUnknown.REFUSE or now_ms < (tonumber(budgets.get(campaign, 'ask_deleted_until_ms')) or 0)
end

-- `answer(campaign, id, record, ticket, outcome, price, min_to_win)` returns a status and perhaps an
-- OddPrice. Returns {a NoticeReply for each item, holds expired, ledgers due a step}.
function notices.answer_all(answer)
  local replies = {}
  require('batch')(packed_notices, Notice.size + Ticket.size, function(first_key, has_account, ids, count, position, stride)
    local campaign, obstacle = budgets.open_campaign(first_key, has_account, ids, count)
    for at = position, position + (count - 1) * stride, stride do
      local status, odd_price = obstacle, nil
      if campaign then
        local id, outcome, price, min_to_win, if_unknown, is_signed, ticket_at = unpack_record(Notice.format, packed_notices, at)
        local record, ticket = budgets.get(campaign, id), is_signed == 1 and Ticket.unpack(packed_notices, ticket_at)
        if is_anothers(campaign, ticket, record, if_unknown) then
          status = Obstacle.OTHER_CAMPAIGN
        else
          status, odd_price = answer(campaign, id, record, ticket, outcome, price, min_to_win)
        end
      end
      replies[#replies + 1] = pack_record(NoticeReply.format, status, odd_price or 0)
    end
  end)
  return {table.concat(replies), holds.expired, budgets.save_all()}
end

-- For as long as any URL of the campaign is valid, since an auction may have had several bids.
function notices.remember(campaign, field, ticket)
  local forget_at_ms = campaign.today.urls_valid_until_ms
  if forget_at_ms < now_ms + remember_ms then forget_at_ms = now_ms + remember_ms end
  if ticket and forget_at_ms < ticket.valid_until_ms then forget_at_ms = ticket.valid_until_ms end
  budgets.append(campaign, 'remembered', pack_record(Remembered.format, field, forget_at_ms))
end

-- Each payer's day: that of the bid if a URL tells, else today. Or nil and an obstacle.
function notices.days(campaign, ticket)
  local days = ticket and {ticket.day, campaign.payers[2] and ticket.account_day} or {}
  for i, payer in ipairs(campaign.payers) do
    if payer.is_stale and not (ticket and days[i] <= payer.today.day) then
      return nil, i == 1 and Obstacle.STALE or Obstacle.ACCOUNT_STALE
    end
    days[i] = math.min(days[i] or math.huge, payer.today.day)
  end
  return days
end

-- Adds to a column of each payer's report of its day.
function notices.count(campaign, days, column, amount)
  for i = 1, #days do budgets.count(campaign.payers[i], column .. ':' .. digits(days[i]), amount) end
end

-- Stands in for a hold that has gone, and holds nothing. Or nil and an obstacle.
local function forgotten_hold(campaign, ticket)
  local days, obstacle = notices.days(campaign, ticket)
  if obstacle then return nil, obstacle end
  local Reservation, terms = require('records.Reservation'), budgets.terms(campaign)
  return {
    held = 0, mu = terms.mu, bid_at_ms = ticket and ticket.bid_at_ms or 0, segment = 0, auction = terms.auction,
    hold_ms = ticket and math.max(ticket.valid_until_ms - remember_ms - ticket.bid_at_ms, 0) or 0,
    reservations = Reservation.pack({day = days[1]}) .. (days[2] and Reservation.pack({day = days[2]}) or ''),
    extras = ticket and require('records.Extras').pack({
      sale_bid = 0, click_rate = ticket.click_rate, user = ticket.user, is_rate = 0, value_scale = terms.value_scale,
    }) or '',
  }
end

-- Billed by the click, an impression books nothing. It holds its price for the rest of its hold.
local function await_click(campaign, id, hold, extras, price)
  holds.release(campaign, hold, math.max(hold.held - price, 0), extras)
  hold.stage, hold.bid, hold.value_cpm = AuctionStage.SHOWN, math.min(price, hold.bid or price), hold.value_cpm or 0
  budgets.set(campaign, id, require('records.Hold').pack(hold))
end

-- Books an impression that is not yet known to be won. `hold` is its open hold, or false.
-- Returns whether it came late; or nil and an obstacle, with nothing changed.
function notices.win(campaign, id, hold, ticket, price, min_to_win, is_estimate)
  local open_hold, obstacle = hold, nil
  if not hold then hold, obstacle = forgotten_hold(campaign, ticket) end
  if obstacle then return nil, obstacle end
  local days, extras, is_late = holds.days(hold), holds.extras(hold), not open_hold or holds.is_over(hold)
  holds.log(campaign, open_hold and OutcomeType.WON or OutcomeType.LATE, hold, extras, price, min_to_win)
  if extras then holds.tell_user(campaign, extras.user, open_hold, true) end
  notices.remember(campaign, id, ticket)

  if extras and extras.click_rate > 0 then
    await_click(campaign, id, hold, extras, price)
  else
    local record = pack_record(Win.format, AuctionStage.WON, hold.bid or ticket and ticket.bid or 0, hold.mu)
    if open_hold then holds.close(campaign, id, hold, extras, record) else budgets.set(campaign, id, record) end
    if open_hold or ticket or budgets.terms(campaign).bills_clicks == 0 then holds.book(campaign, days, price) end
    if is_estimate then
      notices.count(campaign, days, 'estimated_wins', 1)
      notices.count(campaign, days, 'estimated_spend', price)
    end
  end
  for i = 1, #days do
    local payer = campaign.payers[i]
    payer.moved = true
    if days[i] == payer.today.day then
      payer.today.wins = payer.today.wins + 1
    else
      budgets.count(payer, 'wins:' .. digits(days[i]), 1)
    end
  end
  if is_late then notices.count(campaign, days, 'late_wins', 1) end
  return is_late
end

return notices
