-- Counts a campaign's conversions and refunds, each once. Returns 1 for each that is new and 0 for a
-- repeat, or nil if the ledger is gone.
local conversion_ids = KEYS[1]  -- a sorted set, by when each was reported
local first_key = 2  -- of the campaign's, in the order of KeyPlace
local has_account = ARGV[2] == '1'
local remember_ms, most_remembered = tonumber(ARGV[3]), tonumber(ARGV[4])
local first_conversion, stride = 5, 5  -- each is an id, its day, its account's, a value and an Outcome

local budgets = require('budgets')
local digits = require('digits')
local money = require('money')
local now_ms = require('now_ms')
local ObjectiveCode = require('codes.ObjectiveCode')

local call = redis.call

local campaign = budgets.open_campaign(first_key, has_account)
if not campaign then return nil end

local replies = {}
for at = first_conversion, #ARGV, stride do
  local id, account_day, value, outcome = ARGV[at], ARGV[at + 2], ARGV[at + 3], ARGV[at + 4]
  local days = {ARGV[at + 1], account_day}
  local is_new = (tonumber(call('ZSCORE', conversion_ids, id)) or -math.huge) <= now_ms - remember_ms
  if is_new then
    call('ZADD', conversion_ids, digits(now_ms), id)
    local high, low = money.parse(value)
    local is_refund = high < 0
    for i, payer in ipairs(campaign.payers) do
      if not is_refund then budgets.count(payer, 'conversions:' .. days[i], 1) end
      budgets.count(payer, 'value:' .. days[i], low, high)
    end
    if budgets.terms(campaign).objective ~= ObjectiveCode.PROFIT then budgets.append(campaign, 'outcomes', outcome) end
  end
  replies[#replies + 1] = is_new and 1 or 0
end
budgets.save_all()

-- At most twice what this call can add, so that it stays short.
local too_old = call('ZCOUNT', conversion_ids, '-inf', digits(now_ms - remember_ms))
local forgotten = math.min(math.max(too_old, call('ZCARD', conversion_ids) - most_remembered), 2 * #replies)
if forgotten > 0 then call('ZREMRANGEBYRANK', conversion_ids, 0, forgotten - 1) end
call('PEXPIRE', conversion_ids, digits(remember_ms))
return replies
