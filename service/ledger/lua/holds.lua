-- The end of a hold. It gives its money back to the limits that it lists when it is settled or expires.
local holds = {}

local budgets = require('budgets')
local digits = require('digits')
local money = require('money')
local now_ms = require('now_ms')
local AuctionStage = require('codes.AuctionStage')
local KeyPlace = require('codes.KeyPlace')
local OutcomeType = require('codes.OutcomeType')
local Hold = require('records.Hold')
local Outcome = require('records.Outcome')

local NANOS_PER_CPM, UNKNOWN = 1e6, 0 / 0
local HELD, SHOWN = AuctionStage.HELD, AuctionStage.SHOWN
local byte, pack_record, post, set, set_deadline = string.byte, struct.pack, budgets.post, budgets.set, budgets.set_deadline

holds.expired = 0  -- by this script

-- The Hold in a stored record, if it is one.
function holds.unpack(record)
  local stage = record and byte(record)
  return (stage == HELD or stage == SHOWN) and Hold.unpack(record)
end

function holds.extras(hold)
  return hold.extras ~= '' and require('records.Extras').unpack(hold.extras)
end

local days_by_reservations = {}  -- most holds of a call have the same

-- Each payer's day.
function holds.days(hold)
  local packed = hold.reservations
  local days = days_by_reservations[packed]
  if not days then
    local Reservation = require('records.Reservation')
    days = {}
    for at = 1, #packed, Reservation.size do days[#days + 1] = Reservation.unpack(packed, at).day end
    days_by_reservations[packed] = days
  end
  return days
end

local function set_next_expiry(campaign, at_ms)
  campaign.today.next_expiry_ms, campaign.moved = at_ms, true
  local account = campaign.payers[2]
  if account then set_deadline(account, budgets.key(campaign), at_ms < math.huge and digits(at_ms) or 'inf') end
end

-- Gives back `amount` of what the hold has reserved. Its bid is no longer open, if it was.
function holds.release(campaign, hold, amount, extras)
  local days, payers = holds.days(hold), campaign.payers
  for i = 1, #days do
    post(payers[i], 'held', days[i], -amount)
    local today = payers[i].today
    if hold.stage == HELD then today.open_bids = today.open_bids - 1 end
    if extras and extras.click_rate > 0 and today.day == days[i] then
      today.held_for_clicks_high, today.held_for_clicks_low =
        money.add(today.held_for_clicks_high, today.held_for_clicks_low, -amount)
    end
  end
  hold.held = hold.held - amount
end

-- Releases all of it, and puts `record` in its place, or nothing for false.
function holds.close(campaign, id, hold, extras, record)
  holds.release(campaign, hold, hold.held, extras)
  set(campaign, id, record)
  set_deadline(campaign, id, false)
end

-- Books an amount with each payer, on that payer's day.
function holds.book(campaign, days, amount, high)
  for i = 1, #days do post(campaign.payers[i], 'spent', days[i], amount, high) end
  if days[2] and days[2] ~= days[1] then
    -- A refund must find the account's day, where their time zones differ.
    budgets.count(campaign, 'spent:' .. digits(days[1]) .. '/' .. digits(days[2]), amount, high)
  end
end

-- Ends the hold's place among its user's impressions, if there is a hold, and counts one if it won.
function holds.tell_user(campaign, user, hold, has_won)
  local users = require('users')
  local caps = user ~= users.NONE and budgets.get(campaign, 'caps')
  if not caps then return end
  local closed_ms = hold and hold.bid_at_ms + hold.hold_ms
  local record, until_ms = users.update(caps, budgets.get(campaign, user), closed_ms, has_won and now_ms)
  set(campaign, user, record)
  set_deadline(campaign, user, until_ms and digits(until_ms))
  if until_ms and until_ms < campaign.today.next_expiry_ms then set_next_expiry(campaign, until_ms) end
end

-- Logs how a bid ended, for each payer's next step. Prices below zero are unknown.
function holds.log(campaign, outcome_type, hold, extras, price, min_to_win)
  local bid, bid_at_ms = extras and extras.sale_bid > 0 and extras.sale_bid or hold.bid, hold.bid_at_ms
  local bid_at_s = (outcome_type == OutcomeType.LATE and now_ms or bid_at_ms) / 1000
  local bid_cpm = bid and bid / NANOS_PER_CPM or UNKNOWN
  local price_cpm = price >= 0 and price / NANOS_PER_CPM or UNKNOWN
  local min_to_win_cpm = min_to_win >= 0 and min_to_win / NANOS_PER_CPM or UNKNOWN
  local delay_s = bid_at_ms > 0 and (now_ms - bid_at_ms) / 1000 or UNKNOWN
  local outcome = pack_record(Outcome.format, bid_at_s, hold.value_cpm or UNKNOWN, bid_cpm, hold.mu, price_cpm,
    min_to_win_cpm, outcome_type, hold.segment, hold.auction, delay_s, extras and extras.value_scale or 1, 1)
  local payers = campaign.payers
  for i = 1, #payers do budgets.append(payers[i], 'outcomes', outcome) end
end

function holds.is_over(hold)
  return now_ms >= hold.bid_at_ms + hold.hold_ms
end

function holds.expire(campaign, id, hold)
  local extras = holds.extras(hold)
  holds.close(campaign, id, hold, extras, false)
  if hold.stage == SHOWN then return set(campaign, id, Hold.pack(hold)) end  -- it may still be clicked
  holds.log(campaign, OutcomeType.EXPIRED, hold, extras, -1, -1)
  holds.expired = holds.expired + 1
end

-- Ends at most `most` of the holds and users that are past their time. Returns how many.
-- It goes by the stored deadlines, so it must come before any is added.
function holds.sweep(campaign, most)
  local deadlines = budgets.key(campaign, KeyPlace.DEADLINES)
  local ids = redis.call('ZRANGE', deadlines, '-inf', digits(now_ms), 'BYSCORE', 'LIMIT', 0, most)
  if ids[1] then budgets.fetch(campaign, ids) end
  for _, id in ipairs(ids) do
    local record = campaign.fields[id]
    local hold = holds.unpack(record)
    if hold then
      holds.expire(campaign, id, hold)
    else
      if record and byte(record) == AuctionStage.USER then set(campaign, id, false) end
      set_deadline(campaign, id, false)
    end
  end
  set_next_expiry(campaign, tonumber(redis.call('ZRANGE', deadlines, #ids, #ids, 'WITHSCORES')[2]) or math.huge)
  return #ids
end

return holds
