-- Logs the outcomes that a worker has gathered for campaigns, and reads the rule of each.
-- KEYS: campaigns' keys, each in the order of KeyPlace
local items = ARGV[2]  -- each is a place in KEYS, whether it has an account, and packed outcomes
-- Returns {a CurrentRule for each item, holds expired, ledgers due a step}.

local budgets = require('budgets')
local holds = require('holds')
local now_ms = require('now_ms')
local BidStatus = require('codes.BidStatus')
local Obstacle = require('codes.Obstacle')
local CurrentRule = require('records.CurrentRule')

local ITEM = '<HBI4c0'
local may_sweep = 500

local function is_stale(terms)
  return not (now_ms < terms.valid_until_ms and terms.mu > -1 and terms.mu < math.huge)
end

-- As hold.lua finds it, which has the last word.
local function fill_in(rule, campaign, account)
  local terms, account_terms = budgets.terms(campaign), account and budgets.terms(account)
  if is_stale(terms) then return Obstacle.STALE end
  if terms.closed > 0 then return terms.closed end
  if account and is_stale(account_terms) then return Obstacle.ACCOUNT_STALE end
  if account and account_terms.closed > 0 then return BidStatus.ACCOUNT_INACTIVE end
  if campaign.today.next_expiry_ms <= now_ms and may_sweep > 0 and not campaign.deadlines then
    may_sweep = may_sweep - holds.sweep(campaign, may_sweep)
  end

  rule.mu, rule.max_bid, rule.participation = terms.mu, terms.max_bid, terms.participation
  rule.bills_clicks, rule.has_caps, rule.step_at_ms = terms.bills_clicks, terms.has_caps, terms.step_at_ms
  rule.objective, rule.value_scale = terms.objective, terms.value_scale
  rule.left = budgets.left(campaign)
  if rule.left < 1 then return BidStatus.BUDGET_EXHAUSTED end
  if account then
    rule.mu = math.max(terms.mu, account_terms.mu + math.min(terms.mu, 0))
    -- Where all is held, a sibling's holds may have expired, which only a bid finds out.
    local left, held = budgets.left(account), account.today.held_high + account.today.held_low
    if left < 1 and held == 0 then return BidStatus.ACCOUNT_BUDGET_EXHAUSTED end
    if held == 0 then rule.left = math.min(rule.left, left) end
  end
  if terms.bills_clicks == 1 then rule.mu = math.max(rule.mu, 0) end
  return BidStatus.PLACED
end

local replies, at = {}, 1
while at <= #items do
  local first_key, has_account, outcomes
  first_key, has_account, outcomes, at = struct.unpack(ITEM, items, at)
  local rule = {
    mu = 0, max_bid = 0, left = 0, participation = 1, bills_clicks = 0, has_caps = 0, now_ms = now_ms,
    step_at_ms = math.huge, objective = 0, value_scale = 1,
  }
  local campaign, obstacle = budgets.open_campaign(first_key, has_account == 1)
  rule.status = obstacle or fill_in(rule, campaign, campaign.payers[2])
  if rule.status < Obstacle.MISSING and outcomes ~= '' then budgets.append(campaign, 'outcomes', outcomes) end
  replies[#replies + 1] = CurrentRule.pack(rule)
end
return {table.concat(replies), holds.expired, budgets.save_all()}
