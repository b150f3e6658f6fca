-- Tidies a campaign or an account a little, then reads it. Returns {now_ms, an obstacle}, or else
-- {now_ms, 0, more to tidy, holds expired, wins remembered, outcomes, account's fields, fields, the
-- spend of each earlier day of a month, the time in microseconds}.
-- KEYS: the budget's, in the order of KeyPlace
local is_campaign, has_account = ARGV[2] == 'campaign', ARGV[3] == '1'
local most_to_tidy = tonumber(ARGV[4])
local most_outcome_bytes = tonumber(ARGV[5])
local field_names = {unpack(ARGV, 6)}

local budgets = require('budgets')
local digits = require('digits')
local holds = require('holds')
local memory = require('memory')
local now_ms = require('now_ms')
local KeyPlace = require('codes.KeyPlace')
local Obstacle = require('codes.Obstacle')

local call = redis.call

local budget, obstacle = budgets.open_campaign(1, has_account)
if obstacle then return {now_ms, obstacle} end

local remembered = is_campaign and budgets.key(budget, KeyPlace.REMEMBERED)
local swept, forgotten = 0, 0
if is_campaign then
  -- The deadlines always have this member. Without them no hold would end, so stop the bids too.
  if not call('ZSCORE', budgets.key(budget, KeyPlace.DEADLINES), 'pacer') then
    call('HDEL', budgets.key(budget), 'bid_terms')
    return {now_ms, Obstacle.MISSING}
  end
  if budget.today.next_expiry_ms <= now_ms then swept = holds.sweep(budget, most_to_tidy) end
  -- An impression holds money until it is swept, and must not be forgotten first.
  if swept < most_to_tidy then forgotten = memory.forget(budget, remembered, most_to_tidy) end
end
budgets.save_all()
if forgotten > 0 then call('LTRIM', remembered, forgotten, -1) end

local earlier_days = {}
for n = 1, 30 do earlier_days[n] = 'spent:' .. digits(budget.today.day - n) end
local outcomes = budgets.key(budget, KeyPlace.OUTCOMES)
return {
  now_ms, 0, math.max(swept, forgotten) == most_to_tidy and 1 or 0, holds.expired,
  is_campaign and call('LLEN', remembered) or 0,
  most_outcome_bytes > 0 and call('GETRANGE', outcomes, 0, most_outcome_bytes - 1) or '',
  has_account and call('HMGET', budgets.key(budget.payers[2]), 'bid_terms', 'today') or {},
  call('HMGET', budgets.key(budget), unpack(field_names)),
  call('HMGET', budgets.key(budget), unpack(earlier_days)),
  require('journal_time'),
}
