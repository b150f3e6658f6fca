-- What an impression does to the budgets that pay for it: the campaign, then its account if it has one.
-- `days` has a day for each, since their time zones may differ.
local payers = {}

local budgets = require('budgets')
local digits = require('digits')
local eligibility = require('eligibility')
local now_ms = require('now_ms')
local KeyPlace = require('codes.KeyPlace')
local Obstacle = require('codes.Obstacle')

local post = budgets.post

local last_days = {}  -- most impressions of a call have the same, and making tables is slow

function payers.days(campaign, day, account_day)
  account_day = campaign.payers[2] and account_day
  if last_days[1] ~= day or last_days[2] ~= account_day then last_days = {day, account_day} end
  return last_days
end

-- Each payer's day of a bid that a URL tells of, or else today. Or nil and an obstacle.
function payers.days_of(campaign, ticket)
  local days = ticket and {ticket.day, campaign.payers[2] and ticket.account_day} or {}
  for i, payer in ipairs(campaign.payers) do
    if payer.is_stale and not (ticket and days[i] <= payer.today.day) then
      return nil, i == 1 and Obstacle.STALE or Obstacle.ACCOUNT_STALE
    end
    days[i] = math.min(days[i] or math.huge, payer.today.day)
  end
  return days
end

-- For a charge that has no money held. Only the limits that a user set may refuse it.
-- Returns today's days and whether all can pay, or nil and an obstacle.
function payers.can_pay(campaign, amount)
  local days, obstacle = payers.days_of(campaign)
  if obstacle then return nil, obstacle end
  for i, payer in ipairs(campaign.payers) do
    if amount > budgets.click_room(payer) then
      -- Expired holds may be all that is in the way, and a step releases them.
      if i == 1 and payer.today.next_expiry_ms <= now_ms - eligibility.SWEEP_GRACE_MS then
        return nil, Obstacle.STALE
      end
      if i == 2 and eligibility.has_expired_holds(budgets.key(payer, KeyPlace.DEADLINES)) then
        return nil, Obstacle.ACCOUNT_STALE
      end
      return days, false
    end
  end
  return days, true
end

-- Gives back some of what is held, and ends an open bid if there is one.
function payers.release(campaign, days, amount, is_for_click, ends_bid)
  for i = 1, #days do
    local payer = campaign.payers[i]
    post(payer, 'held', days[i], -amount)
    if is_for_click then
      -- Format 2 kept no such sum for a day that had ended.
      local known = days[i] == payer.today.day and amount
        or budgets.counted(payer, 'held_for_clicks:' .. digits(days[i]))
      post(payer, 'held_for_clicks', days[i], -math.min(amount, known))
    end
    if ends_bid then payer.today.open_bids = payer.today.open_bids - 1 end
  end
end

function payers.spend(campaign, days, amount, high)
  for i = 1, #days do post(campaign.payers[i], 'spent', days[i], amount, high) end
  if days[2] and days[2] ~= days[1] then
    -- A refund must find the account's day, where their time zones differ.
    budgets.count(campaign, 'spent:' .. digits(days[1]) .. '/' .. digits(days[2]), amount, high)
  end
end

-- Adds to a column of each payer's report of its day.
function payers.count(campaign, days, column, amount, high)
  for i = 1, #days do
    local payer = campaign.payers[i]
    if column == 'wins' and days[i] == payer.today.day then
      payer.today.wins, payer.moved = payer.today.wins + amount, true
    else
      budgets.count(payer, column .. ':' .. digits(days[i]), amount, high)
    end
  end
end

function payers.set_next_expiry(campaign, at_ms)
  campaign.today.next_expiry_ms, campaign.moved = at_ms, true
  local account = campaign.payers[2]
  if account then budgets.set_deadline(account, budgets.key(campaign), at_ms < math.huge and digits(at_ms) or 'inf') end
end

return payers
