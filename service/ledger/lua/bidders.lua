-- A campaign as hold.lua and check.lua see it, and what it can afford.
--
-- Those scripts run for every bid, so they read the two records that they need and no more. Only where
-- a ledger needs tidying, which is rare, is it opened as budgets.lua does.
local bidders = {}

local eligibility = require('eligibility')
local now_ms = require('now_ms')
local BidStatus = require('codes.BidStatus')
local KeyPlace = require('codes.KeyPlace')
local Obstacle = require('codes.Obstacle')
local HoldRequest = require('records.HoldRequest')
local Terms = require('records.Terms')
local Today = require('records.Today')

local KEYS, call, unpack, unpack_record, left_of = KEYS, redis.call, unpack, struct.unpack, eligibility.left

bidders.due = {}  -- ledgers due a step
bidders.expired = 0
local requests = ARGV[2]
-- Twice what this call can add, so that holds never pile up however long no notice comes.
local may_sweep = 2 * math.floor(#requests / HoldRequest.size) + 64

-- The records of `ids` follow the payer's own two in `stored`.
local function read_payer(first_key, ids, count)
  local stored = call('HMGET', KEYS[first_key], 'bid_terms', 'today', unpack(ids, 1, count))
  return stored[1] and stored[2] and {
    first_key = first_key, stored = stored, terms = Terms.unpack(stored[1]), today = Today.unpack(stored[2]),
    account = false, status = 0, mu = 0, has_changed = false,
  }
end

-- Expired holds may wait for the grace, unless their ids or their money may be wanted now.
local function must_sweep(campaign, count, positions)
  local wanted, terms = 0, campaign.terms
  for i = 1, count do
    if campaign.stored[i + 2] then return true end
    local _, _, _, _, value, floor = unpack_record(HoldRequest.format, requests, positions[i])
    wanted = wanted + math.max(value * terms.value_scale / (1 + campaign.mu), floor, terms.contract)
  end
  return may_sweep > 0 and (campaign.today.next_expiry_ms <= now_ms - eligibility.SWEEP_GRACE_MS
    or wanted > left_of(campaign.today) or campaign.account and wanted > left_of(campaign.account.today))
end

-- Moves on to the next terms where they are ready, and ends expired holds: always those of `ids`.
local function tidy(first_key, has_account, ids, count)
  local budgets, holds = require('budgets'), require('holds')
  local campaign, obstacle = budgets.open_campaign(first_key, has_account, ids, count)
  if campaign then
    if campaign.today.next_expiry_ms <= now_ms and may_sweep > 0 then may_sweep = may_sweep - holds.sweep(campaign, may_sweep) end
    for i = 1, count do holds.expire(campaign, ids[i]) end
  end
  for _, ledger in ipairs(budgets.save_all()) do bidders.due[#bidders.due + 1] = ledger end
  bidders.expired = holds.expired
  return obstacle
end

local function read(first_key, has_account, ids, count)
  local campaign = read_payer(first_key, ids, count)
  local account = campaign and has_account and read_payer(first_key + KeyPlace.ACCOUNT, ids, 0)
  if not campaign or has_account and not account then return nil end
  campaign.account, campaign.status, campaign.mu = account, eligibility.rule(campaign.terms, account and account.terms)
  return campaign
end

-- The campaign, with its `account`, and its `status` and `mu` by eligibility.rule. Or nil and an obstacle.
function bidders.open(first_key, has_account, ids, count, positions)
  local campaign = read(first_key, has_account, ids, count)
  if not campaign or campaign.status >= Obstacle.STALE
      or campaign.today.next_expiry_ms <= now_ms and must_sweep(campaign, count, positions) then
    local obstacle = tidy(first_key, has_account, ids, count)
    if obstacle then return nil, obstacle end
    campaign = read(first_key, has_account, ids, count)
  end
  local due, account = bidders.due, campaign.account
  if now_ms >= campaign.terms.step_at_ms then due[#due + 1] = KEYS[first_key] end
  if account and now_ms >= account.terms.step_at_ms then due[#due + 1] = KEYS[account.first_key] end
  return campaign
end

-- The campaign's caps and the user's record, if the user is capped at all.
function bidders.caps(campaign, user)
  if campaign.terms.has_caps == 0 or user == string.rep('\0', 12) then return nil end
  return unpack(call('HMGET', KEYS[campaign.first_key], 'caps', user))
end

-- Money

function bidders.is_spent(campaign)
  return left_of(campaign.today) < 1
end

-- For the payer's status: what its last request needed, where it had less.
local function note(payer, needed, is_for_click, was_refused)
  local today = payer.today
  payer.has_changed = payer.has_changed or today.needed ~= needed or today.was_refused ~= was_refused
  today.needed, today.needed_for_click, today.was_refused = needed, is_for_click, was_refused
end

-- Returns a refusal, or nil and what is left and what a click may cost.
local function afford(payer, is_account, wanted, wanted_click, least, least_click)
  local left, click_room = left_of(payer.today), wanted_click > 0 and eligibility.click_room(payer.today) or math.huge
  if left >= wanted and left >= 1 and click_room >= wanted_click then
    if payer.today.needed > 0 then note(payer, 0, 0, 0) end
    return nil, left, click_room
  end
  if is_account and eligibility.has_expired_holds(KEYS[payer.first_key + KeyPlace.DEADLINES]) then return Obstacle.ACCOUNT_STALE end
  if left < 1 or left < least or click_room < least_click then
    if left >= 1 then note(payer, click_room < least_click and least_click or least, click_room < least_click and 1 or 0, 1) end
    return is_account and BidStatus.ACCOUNT_BUDGET_EXHAUSTED or BidStatus.BUDGET_EXHAUSTED
  end
  note(payer, click_room < wanted_click and wanted_click or wanted, click_room < wanted_click and 1 or 0, 0)
  return nil, left, click_room
end

-- A request would like to cost `wanted`, and cannot cost less than `least`; likewise its click.
-- Returns a refusal, or nil and the most that it may hold and that its click may cost.
function bidders.afford(campaign, wanted, wanted_click, least, least_click)
  local refusal, left, click_room = afford(campaign, false, wanted, wanted_click, least, least_click)
  if refusal or not campaign.account then return refusal, left, click_room end
  local account_refusal, account_left, account_room =
    afford(campaign.account, true, math.min(wanted, left), math.min(wanted_click, click_room), least, least_click)
  if account_refusal then return account_refusal end
  return nil, math.min(left, account_left), math.min(click_room, account_room)
end

-- Writes a payer's Today if that has changed, with the first `count` of these fields and values.
function bidders.save(payer, fields, count)
  if payer.has_changed then call('HSET', KEYS[payer.first_key], 'today', Today.pack(payer.today), unpack(fields, 1, count)) end
end

return bidders
