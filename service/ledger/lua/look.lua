-- Reads campaigns' rules, for a worker to rank by. It costs one command for each campaign and each
-- account, and writes nothing: terms that have run out roll on only in this script's memory.
-- KEYS: campaigns' keys, each in the order of KeyPlace
local items = ARGV[2]  -- each is a place in KEYS and whether it has an account
-- Returns {a Rule for each item, no holds expired, no ledgers due a step}.

local budgets = require('budgets')
local eligibility = require('eligibility')
local now_ms = require('now_ms')
local BidStatus = require('codes.BidStatus')
local ObjectiveCode = require('codes.ObjectiveCode')
local Rule = require('records.Rule')

local ITEM = '<HB'
local EXHAUSTED = {BidStatus.BUDGET_EXHAUSTED, BidStatus.ACCOUNT_BUDGET_EXHAUSTED}
local STALE_FOR_MS = 1000

-- Terms that wait for a step are ranked by as they are. Only a candidate that comes near the top, and
-- so is checked, makes its auction wait for that step.
local function extend(payer)
  local terms = budgets.terms(payer)
  terms.valid_until_ms = now_ms + STALE_FOR_MS
  if terms.closed ~= BidStatus.PAUSED and terms.closed ~= BidStatus.ENDED then terms.closed = 0 end
end

local function has_holds(payer)
  return payer.today.held_high + payer.today.held_low > 0 or budgets.counted(payer, 'earlier_held') > 0
end

local function rule_of(campaign, account)
  for _, payer in ipairs(campaign.payers) do
    if payer.is_stale then extend(payer) end
  end
  local rule = budgets.terms(campaign)
  rule.status, rule.mu = eligibility.rule(rule, account and budgets.terms(account))
  rule.left, rule.now_ms = math.huge, now_ms
  for i, payer in ipairs(campaign.payers) do
    -- At midnight a whole fleet is read at once. Its new ceilings can wait for the few that are checked.
    local is_known = not (payer.is_stale or payer.ceilings_are_old)
    local left = is_known and budgets.left(payer) or 0
    -- Money that is only held may come back at any time, and no feed would tell of that.
    if rule.status == BidStatus.PLACED and left < 1 and is_known and not has_holds(payer) then
      rule.status = EXHAUSTED[i]
    end
    if is_known and rule.bills_clicks == 1 then left = math.min(left, budgets.click_room(payer)) end
    rule.left = math.min(rule.left, left)
  end
  rule.takes_rates = rule.objective == ObjectiveCode.CONVERSIONS and 1 or 0
  rule.currency = struct.unpack('<I3', rule.currency)
  rule.account = account and account.today.serial + 1 or 0
  if account then rule.valid_until_ms = math.min(rule.valid_until_ms, budgets.terms(account).valid_until_ms) end
  return Rule.pack(rule)
end

local replies, at = {}, 1
while at <= #items do
  local first_key, has_account
  first_key, has_account, at = struct.unpack(ITEM, items, at)
  local campaign, obstacle = budgets.open_campaign(first_key, has_account == 1)
  replies[#replies + 1] = obstacle and string.char(obstacle) .. string.rep('\0', Rule.size - 1)
    or rule_of(campaign, campaign.payers[2])
end
return {table.concat(replies), 0, {}}
