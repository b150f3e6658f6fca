-- An impression's life after its bid: each event, in each stage. docs/charges.md has it as a table.
--
-- The same events cost the same in any order and with any repeats, by the terms under which the bid
-- was made. So a record keeps those terms, and what is charged before the price is known is put right
-- once it is. An event that meets an obstacle returns it before anything has changed.
local life = {}

local budgets = require('budgets')
local cost = require('cost')
local log_outcome = require('evidence')
local impressions = require('impressions')
local journal = require('journal')
local memory = require('memory')
local now_ms = require('now_ms')
local payers = require('payers')
local ChargeType = require('codes.ChargeType')
local ClickStatus = require('codes.ClickStatus')
local ImpressionStage = require('codes.ImpressionStage')
local OddPrice = require('codes.OddPrice')
local OutcomeType = require('codes.OutcomeType')
local PricedBy = require('codes.PricedBy')
local SpendStatus = require('codes.SpendStatus')

local HELD, LAPSED, WON, SHOWN, CLICKED, UNBILLED = ImpressionStage.HELD, ImpressionStage.LAPSED,
  ImpressionStage.WON, ImpressionStage.SHOWN, ImpressionStage.CLICKED, ImpressionStage.UNBILLED
local PLAIN, NO_USER = require('plain'), require('plain').user

local function hold_ends_ms(impression)
  return impression.bid_at_ms + impression.hold_ms
end

local function bid_days(campaign, impression)
  return payers.days(campaign, impression.day, impression.account_day)
end

local function is_too_late(notice)
  return notice.ticket and now_ms >= notice.ticket.valid_until_ms
end

-- Money

-- The one place where an impression's or a click's money is booked.
local function book(campaign, notice, charge_type, days, amount, fee)
  payers.spend(campaign, days, amount)
  if fee ~= 0 then payers.count(campaign, days, 'fees', fee) end
  journal.add(campaign, charge_type, days[1], amount, fee, campaign.currency, notice.auction_id, notice.ad_id)
  notice.amount = amount
end

-- Moves on to a stage, and gives back all that is held but `kept`.
local function move(campaign, id, impression, stage, kept)
  local was_open, released = impression.stage == HELD, impression.held > kept and impression.held - kept or 0
  if was_open or released > 0 then
    payers.release(campaign, bid_days(campaign, impression), released, impression.extras.click_rate > 0, was_open)
    impression.held = impression.held - released
    if impression.held == 0 then budgets.set_deadline(campaign, id, false) end
  end
  impression.stage = stage
end

local function store(campaign, id, impression)
  budgets.set(campaign, id, impressions.pack(impression))
end

local function duplicate(campaign, status)
  campaign.moved = true  -- a write, so that waiting for replicas covers the booking that this repeats
  return status
end

-- The end of a bid that is not known to have won

-- Whether a late report would be priced wrongly without the record. Most bids cost no memory once lost.
local function is_worth_keeping(campaign, extras)
  local terms = budgets.terms(campaign)
  return extras.priced_by ~= PricedBy.EXCHANGE or terms.contract > 0 or extras.fee_rate ~= terms.fee_rate
    or extras.fee ~= terms.fee or (extras.click_rate > 0) ~= (terms.bills_clicks == 1)
end

local function lapse(campaign, id, impression)
  move(campaign, id, impression, LAPSED, 0)
  if not is_worth_keeping(campaign, impression.extras) then return memory.forget_bid(campaign, id) end
  store(campaign, id, impression)
  memory.keep_lapsed(campaign, id, impression)
end

-- Its hold has run out. Returns whether it was an open bid.
function life.expire(campaign, id, impression)
  if impression.stage ~= HELD then
    move(campaign, id, impression, impression.stage, 0)
    store(campaign, id, impression)
    return false
  end
  log_outcome(campaign, OutcomeType.EXPIRED, impression, -1, -1)
  lapse(campaign, id, impression)
  return true
end

function life.lose(campaign, notice, impression)
  local ticket = notice.ticket
  if impression and impression.stage ~= HELD then return duplicate(campaign, SpendStatus.DUPLICATE) end
  if is_too_late(notice) then return SpendStatus.EXPIRED end
  -- The loss URL of an earlier bid for this auction must not free a later one's money.
  if not impression or ticket and ticket.bid_at_ms > 0 and ticket.bid_at_ms ~= impression.bid_at_ms then
    return SpendStatus.DUPLICATE
  end
  log_outcome(campaign, notice.outcome, impression, notice.price, notice.min_to_win)
  if impression.extras.user ~= NO_USER then
    require('users').tell(campaign, impression.extras.user, hold_ends_ms(impression))
  end
  lapse(campaign, notice.id, impression)
  return SpendStatus.RELEASED
end

-- Wins and clicks

local function has_won(impression)
  return impression.stage ~= HELD and impression.stage ~= LAPSED
end

local function is_late(impression)
  return impression.stage ~= HELD or now_ms >= hold_ends_ms(impression)
end

local function bills_clicks(impression)
  return impression.bills_clicks or impression.extras.click_rate > 0
end

-- Counts an impression once, and returns the status of its win. Billed by the click, it holds its
-- expected cost for the rest of its hold.
local function show(campaign, notice, impression, price, is_estimate)
  local extras, is_open, min_to_win = impression.extras, impression.stage == HELD, notice.min_to_win
  local days, status = bid_days(campaign, impression), is_late(impression) and SpendStatus.LATE or SpendStatus.BOOKED
  if extras.priced_by == PricedBy.DEAL and min_to_win < 0 then min_to_win = notice.price end
  log_outcome(campaign, is_open and OutcomeType.WON or OutcomeType.LATE, impression, price, min_to_win)
  if extras.user ~= NO_USER then
    require('users').tell(campaign, extras.user, is_open and hold_ends_ms(impression), now_ms)
  end
  memory.keep(campaign, notice.id, notice)
  payers.count(campaign, days, 'wins', 1)
  if status == SpendStatus.LATE then payers.count(campaign, days, 'late_wins', 1) end
  local is_by_click = bills_clicks(impression)
  move(campaign, notice.id, impression, is_by_click and SHOWN or WON, is_by_click and cost.of(extras, price) or 0)
  if is_by_click or is_estimate then
    extras = impressions.own_extras(impression)
    extras.price, extras.awaits_price = price, is_estimate and 1 or 0
  end
  return status
end

-- The price of an impression that was counted without one. Returns its charge until then, and how much
-- that and its fees change by.
local function reprice(impression, price)
  local extras = impression.extras
  local old_amount, old_fee = cost.charge(impression, extras.price)
  local amount, fee = cost.charge(impression, price)
  extras.price, extras.awaits_price = price, 0
  return old_amount, amount - old_amount, fee - old_fee
end

-- A win that is billed by the impression

-- Most wins: a plain bid, within its hold and at no more than it bid. `win_impression` would do the
-- same, more slowly.
local function is_plain_win(notice, impression)
  local ticket, price = notice.ticket, notice.price
  return impression.stage == HELD and impression.extras == PLAIN and now_ms < impression.bid_at_ms + impression.hold_ms
    and price >= 0 and price <= impression.bid and (not ticket or ticket.bid_at_ms == impression.bid_at_ms)
end

local function win_plainly(campaign, notice, impression)
  local id, days = notice.id, payers.days(campaign, impression.day, impression.account_day)
  log_outcome(campaign, OutcomeType.WON, impression, notice.price, notice.min_to_win)
  memory.keep(campaign, id, notice)
  payers.count(campaign, days, 'wins', 1)
  payers.release(campaign, days, impression.held, false, true)
  book(campaign, notice, ChargeType.IMPRESSION, days, notice.price, 0)
  budgets.set_deadline(campaign, id, false)
  impression.stage, impression.held = WON, 0
  budgets.set(campaign, id, impressions.pack(impression))
  return SpendStatus.BOOKED
end

local function count_estimate(campaign, days, sign, amount)
  payers.count(campaign, days, 'estimated_wins', sign)
  payers.count(campaign, days, 'estimated_spend', sign * amount)
end

local function win_impression(campaign, notice, impression, price, is_estimate)
  local days = bid_days(campaign, impression)
  if has_won(impression) then
    local estimate, change, fee_change = reprice(impression, price)
    count_estimate(campaign, days, -1, estimate)
    if change ~= 0 then book(campaign, notice, ChargeType.IMPRESSION, days, change, fee_change) end
    return SpendStatus.BOOKED
  end
  local status = show(campaign, notice, impression, price, is_estimate)
  book(campaign, notice, ChargeType.IMPRESSION, days, cost.charge(impression, price))
  if is_estimate then count_estimate(campaign, days, 1, notice.amount) end
  return status
end

-- No money is held for it, and a deal is never billed for more than it is owed.
local function win_deal_late(campaign, notice, impression, price)
  -- So that it does not matter whether a sweep came first.
  if impression.stage == HELD then life.expire(campaign, notice.id, impression) end
  local amount, fee = cost.charge(impression, price)
  local days, can_pay = payers.can_pay(campaign, amount)
  if not days then return nil, can_pay end
  show(campaign, notice, impression, price)
  if not can_pay then
    payers.count(campaign, days, 'unbilled', amount)
    return SpendStatus.UNBILLED
  end
  book(campaign, notice, ChargeType.IMPRESSION, days, amount, fee)
  return SpendStatus.LATE
end

-- A win that is billed by the click

local function count_unbilled_click(campaign, days, sign, amount)
  payers.count(campaign, days, 'unbilled_clicks', sign)
  payers.count(campaign, days, 'unbilled', sign * amount)
end

local function bill_click(campaign, notice, impression, days, can_pay)
  local extras = impression.extras
  local amount, fee = cost.charge(impression, extras.price)
  move(campaign, notice.id, impression, can_pay and CLICKED or UNBILLED, 0)
  if extras.awaits_price == 1 then extras.click_day, extras.click_account_day = days[1], days[2] or 0 end
  if impression.was_forgotten then memory.unknown_clicks().remove(campaign, notice) end
  if not can_pay then return count_unbilled_click(campaign, days, 1, amount) end
  book(campaign, notice, ChargeType.CLICK, days, amount, fee)
  payers.count(campaign, days, 'clicks', 1)
end

local function reprice_click(campaign, notice, impression, price)
  local extras = impression.extras
  local days = payers.days(campaign, extras.click_day, extras.click_account_day)
  local old_amount, change, fee_change = reprice(impression, price)
  extras.click_day, extras.click_account_day = 0, 0
  if impression.stage == SHOWN then
    move(campaign, notice.id, impression, SHOWN, cost.of(extras, price))
  elseif impression.stage == UNBILLED then
    count_unbilled_click(campaign, days, -1, old_amount)
  elseif change ~= 0 then
    book(campaign, notice, ChargeType.CLICK, days, change, fee_change)
  end
  return SpendStatus.BOOKED
end

-- Whether its click came first, and could not be billed without the price.
local function click_waits(campaign, notice, impression)
  return impression.stage == UNBILLED
    or impression.was_forgotten and impression.extras.click_rate > 0 and memory.unknown_clicks().has(campaign, notice)
end

local function win_for_click(campaign, notice, impression, price, is_estimate)
  local take_price = has_won(impression) and reprice_click or show
  if not click_waits(campaign, notice, impression) then
    return take_price(campaign, notice, impression, price, is_estimate)
  end
  local days, can_pay = payers.can_pay(campaign, (cost.charge(impression, price)))
  if not days then return nil, can_pay end
  local status = take_price(campaign, notice, impression, price, is_estimate)
  bill_click(campaign, notice, impression, days, can_pay)
  return status
end

-- Each of these returns the status, or nil and an obstacle.
local function way_to_win(impression)
  if bills_clicks(impression) then return win_for_click end
  return impression.extras.priced_by == PricedBy.DEAL and is_late(impression) and win_deal_late or win_impression
end

-- A report of a win, or a billing URL. Returns the status, and perhaps an OddPrice.
function life.win(campaign, notice, known)
  if known and is_plain_win(notice, known) then return win_plainly(campaign, notice, known) end
  if known and has_won(known) and is_too_late(notice) then return duplicate(campaign, SpendStatus.DUPLICATE) end
  local impression, obstacle = require('forgotten')(campaign, notice, known)
  if obstacle then return obstacle end

  local price, odd_price = cost.price_of_win(impression, notice)
  local is_estimate = odd_price == OddPrice.ESTIMATED or odd_price == OddPrice.CAPPED
  local brings_price = impression.extras.awaits_price == 1 and price and not is_estimate
  if has_won(impression) and not brings_price then return duplicate(campaign, SpendStatus.DUPLICATE) end
  if not price then return SpendStatus.NO_PRICE end
  if is_too_late(notice) then
    -- The ledger can no longer tell whether this win was booked, so it is only counted.
    memory.expired_notices().add(campaign, notice, cost.of(impression.extras, price))
    return SpendStatus.EXPIRED
  end

  local status, in_the_way = way_to_win(impression)(campaign, notice, impression, price, is_estimate)
  if not status then return in_the_way end
  store(campaign, notice.id, impression)
  return status, odd_price
end

-- Clicks

local function unknown_click(campaign, notice, amount)
  memory.unknown_clicks().add(campaign, notice, amount)
  return ClickStatus.UNKNOWN
end

function life.click(campaign, notice, known)
  local stage = known and known.stage
  if stage == CLICKED or stage == UNBILLED then return duplicate(campaign, ClickStatus.DUPLICATE) end
  if not (known or notice.ticket) then return unknown_click(campaign, notice, 0) end
  local impression, obstacle = require('forgotten')(campaign, notice, known)
  if obstacle then return obstacle end
  local extras, is_new = impression.extras, not has_won(impression)
  if extras.click_rate == 0 then
    return stage == SHOWN and unknown_click(campaign, notice, 0) or ClickStatus.NOT_BY_CLICK
  end

  -- A click proves its impression. With no word of the price, that is the bid.
  local price = is_new and extras.priced_by == PricedBy.EXCHANGE and impression.bid or extras.price
  local amount = cost.charge(impression, price)
  local is_too_old = impression.bid_at_ms > 0 and now_ms >= hold_ends_ms(impression) + notice.remember_ms
  if is_too_late(notice) or is_too_old and not notice.ticket then return unknown_click(campaign, notice, amount) end
  local days, can_pay = payers.can_pay(campaign, amount)
  if not days then return can_pay end

  if is_new then show(campaign, notice, impression, price, true) end
  bill_click(campaign, notice, impression, days, can_pay)
  store(campaign, notice.id, impression)
  return can_pay and ClickStatus.BOOKED or ClickStatus.UNBILLED
end

return life
