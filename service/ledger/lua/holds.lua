-- A hold's life: it reserves money from the limits of each budget that would pay, and gives it back
-- when it is settled or expires.
local holds = {}

local budgets = require('budgets')
local digits = require('digits')
local now_ms = require('now_ms')
local AuctionStage = require('codes.AuctionStage')
local KeyPlace = require('codes.KeyPlace')
local OutcomeType = require('codes.OutcomeType')
local Hold = require('records.Hold')
local Outcome = require('records.Outcome')
local Reservation = require('records.Reservation')

local NANOS_PER_CPM, UNKNOWN = 1e6, 0 / 0
local post = budgets.post

holds.expired = 0  -- by this script

-- The hold in a stored record, or nil if the auction is past that stage.
function holds.unpack(record)
  if string.byte(record) ~= AuctionStage.HELD then return nil end
  local hold = Hold.unpack(record)
  hold.days = {}
  for at = Hold.size + 1, #record, Reservation.size do
    hold.days[#hold.days + 1] = Reservation.unpack(record, at).day
  end
  return hold
end

local function set_next_expiry(campaign, at_ms)
  campaign.today.next_expiry_ms, campaign.moved = at_ms, true
  local account = campaign.payers[2]
  if account then
    budgets.set_deadline(account, campaign.ledger, at_ms < math.huge and digits(at_ms) or 'inf')
  end
end

local last_deadline_ms, last_deadline  -- most holds of a call share theirs

function holds.reserve(campaign, id, hold)
  local payers, record = campaign.payers, Hold.pack(hold)
  for i = 1, #payers do
    local today = payers[i].today
    post(payers[i], 'held', today.day, hold.held, 1)
    record = record .. Reservation.pack(today)
  end
  budgets.set(campaign, id, record)
  local deadline_ms = hold.bid_at_ms + hold.hold_ms
  if deadline_ms ~= last_deadline_ms then last_deadline_ms, last_deadline = deadline_ms, digits(deadline_ms) end
  budgets.set_deadline(campaign, id, last_deadline)
  if deadline_ms < campaign.today.next_expiry_ms then set_next_expiry(campaign, deadline_ms) end
end

function holds.release(campaign, id, hold)
  for i = 1, #hold.days do post(campaign.payers[i], 'held', hold.days[i], hold.held, -1) end
  budgets.set(campaign, id, false)
  budgets.set_deadline(campaign, id, false)
end

-- Books an amount with each payer, on that payer's day.
function holds.book(campaign, days, amount)
  for i = 1, #days do post(campaign.payers[i], 'spent', days[i], amount, 1) end
  if days[2] and days[2] ~= days[1] then
    -- A refund must find the account's day, where their time zones differ.
    budgets.count(campaign, 'spent:' .. digits(days[1]) .. '/' .. digits(days[2]), amount)
  end
end

local function as_cpm(nanos)
  return nanos and nanos >= 0 and nanos / NANOS_PER_CPM or UNKNOWN
end

-- Logs how a request ended, for the steps of the first `payer_count` payers.
function holds.log(campaign, payer_count, outcome_type, hold, price, min_to_win)
  local is_late = outcome_type == OutcomeType.LATE
  local outcome = Outcome.pack({
    bid_at_s = (is_late and now_ms or hold.bid_at_ms) / 1000, value_cpm = hold.value_cpm or UNKNOWN,
    bid_cpm = as_cpm(hold.bid), mu = hold.mu, price_cpm = as_cpm(price),
    min_to_win_cpm = as_cpm(min_to_win), type = outcome_type, segment = hold.segment,
    auction = hold.auction, weight = 1,
    delay_s = hold.bid_at_ms > 0 and (now_ms - hold.bid_at_ms) / 1000 or UNKNOWN,
  })
  for i = 1, payer_count do budgets.append(campaign.payers[i], 'outcomes', outcome) end
end

function holds.expire(campaign, id, hold)
  holds.release(campaign, id, hold)
  holds.log(campaign, #campaign.payers, OutcomeType.EXPIRED, hold)
  holds.expired = holds.expired + 1
end

function holds.is_over(hold)
  return now_ms >= hold.bid_at_ms + hold.hold_ms
end

-- Expires at most `most` of the holds that are past their time. Returns how many. Call it only once
-- for a campaign in a script.
function holds.sweep(campaign, most)
  local deadlines = budgets.key(campaign, KeyPlace.DEADLINES)
  local ids = redis.call('ZRANGE', deadlines, '-inf', digits(now_ms), 'BYSCORE', 'LIMIT', 0, most)
  if ids[1] then budgets.fetch(campaign, ids) end
  for _, id in ipairs(ids) do
    local hold = campaign.fields[id] and holds.unpack(campaign.fields[id])
    if not hold then
      budgets.set_deadline(campaign, id, false)
    elseif holds.is_over(hold) then  -- or else this script has held the auction anew
      holds.expire(campaign, id, hold)
    end
  end
  local next_ms = tonumber(redis.call('ZRANGE', deadlines, #ids, #ids, 'WITHSCORES')[2]) or math.huge
  for _, unsaved in pairs(campaign.deadlines or {}) do next_ms = math.min(next_ms, unsaved or next_ms) end
  set_next_expiry(campaign, next_ms)
  return #ids
end

return holds
