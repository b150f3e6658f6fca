-- A campaign as hold.lua and check.lua see it, and what it can afford.
--
-- Those scripts run for every bid, so they read the two records that they need and no more. Only where
-- a ledger needs tidying, which is rare, is it opened as budgets.lua does.
local bidders = {}
local requests = ARGV[2]  -- of the script, as it names them

local eligibility = require('eligibility')
local now_ms = require('now_ms')
local BidStatus = require('codes.BidStatus')
local KeyPlace = require('codes.KeyPlace')
local Obstacle = require('codes.Obstacle')
local HoldRequest = require('records.HoldRequest')
local Terms = require('records.Terms')
local Today = require('records.Today')

local KEYS, call, unpack, unpack_record, left_of = KEYS, redis.call, unpack, struct.unpack, eligibility.left

local add, min = require('money').add, math.min
local INFINITY, MOST, NO_USER = math.huge, require('money').MOST, require('plain').user

bidders.due = {}  -- ledgers due a step
bidders.expired = 0
-- Twice what this call can add, so that holds never pile up however long no notice comes.
local may_sweep = 2 * math.floor(#requests / HoldRequest.size) + 64

-- Making tables is slow, so each campaign in turn is read into this one, and its account into the other.
local CAMPAIGN, ACCOUNT = {terms = {}, today = {}}, {terms = {}, today = {}}

-- The records of `ids` follow the payer's own two in `stored`.
local function read_payer(payer, first_key, ids, count)
  local stored = call('HMGET', KEYS[first_key], 'bid_terms', 'today', unpack(ids, 1, count))
  if not (stored[1] and stored[2]) then return nil end
  payer.first_key, payer.stored, payer.shading, payer.has_changed = first_key, stored, false, false
  Terms.fill(payer.terms, stored[1])
  Today.fill(payer.today, stored[2])
  return payer
end

-- Expired holds may wait for the grace, unless their ids or their money may be wanted now.
local function must_sweep(campaign, count, positions)
  local wanted, terms = 0, campaign.terms
  for i = 1, count do
    if campaign.stored[i + 2] then return true end
    local _, _, _, _, _, value, floor = unpack_record(HoldRequest.format, requests, positions[i])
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
    if campaign.today.next_expiry_ms <= now_ms and may_sweep > 0 then
      may_sweep = may_sweep - holds.sweep(campaign, may_sweep)
    end
    for i = 1, count do holds.expire(campaign, ids[i]) end
  end
  for _, ledger in ipairs(budgets.save_all()) do bidders.due[#bidders.due + 1] = ledger end
  bidders.expired = holds.expired
  return obstacle
end

local function read(first_key, has_account, ids, count)
  local campaign = read_payer(CAMPAIGN, first_key, ids, count)
  local account = campaign and has_account and read_payer(ACCOUNT, first_key + KeyPlace.ACCOUNT, ids, 0)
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
  if campaign.terms.has_caps == 0 or user == NO_USER then return nil end
  return unpack(call('HMGET', KEYS[campaign.first_key], 'caps', user))
end

-- Money

function bidders.is_spent(campaign)
  return left_of(campaign.today) < 1
end

-- For the payer's status: what its last request needed, where it had less.
local function note(payer, needed, is_for_click, was_refused)
  local today = payer.today
  was_refused = was_refused and 1 or 0
  payer.has_changed = payer.has_changed or today.needed ~= needed or today.was_refused ~= was_refused
  today.needed, today.needed_for_click, today.was_refused = needed, is_for_click and 1 or 0, was_refused
end

-- Returns a refusal, or nil and what is left and what a click may cost.
local function afford(payer, is_account, wanted, wanted_click, least, least_click)
  local left, click_room = left_of(payer.today), wanted_click > 0 and eligibility.click_room(payer.today) or INFINITY
  if left >= wanted and left >= 1 and click_room >= wanted_click then
    if payer.today.needed > 0 then note(payer, 0) end
    return nil, left, click_room
  end
  if is_account and eligibility.has_expired_holds(KEYS[payer.first_key + KeyPlace.DEADLINES]) then
    return Obstacle.ACCOUNT_STALE
  end
  local is_refused = left < 1 or left < least or click_room < least_click
  if is_refused then wanted, wanted_click = least, least_click end
  if left >= 1 then
    note(payer, click_room < wanted_click and wanted_click or wanted, click_room < wanted_click, is_refused)
  end
  if is_refused then return is_account and BidStatus.ACCOUNT_BUDGET_EXHAUSTED or BidStatus.BUDGET_EXHAUSTED end
  return nil, left, click_room
end

-- A request would like to cost `wanted`, and cannot cost less than `least`; likewise its click.
-- Returns a refusal, or nil and the most that it may hold and that its click may cost.
function bidders.afford(campaign, wanted, wanted_click, least, least_click)
  local refusal, left, click_room = afford(campaign, false, wanted, wanted_click, least, least_click)
  if refusal or not campaign.account then return refusal, left, click_room end
  local account_refusal, account_left, account_room =
    afford(campaign.account, true, min(wanted, left), min(wanted_click, click_room), least, least_click)
  if account_refusal then return account_refusal end
  return nil, min(left, account_left), min(click_room, account_room)
end

-- Whether values count as they are, and a win costs just its price.
local function is_plain(terms)
  return terms.objective + terms.bills_clicks + terms.contract + terms.fee_rate + terms.fee == 0
end
bidders.is_plain = is_plain

-- The highest bid that would come through pricing.lua unchanged, if its request is plain.
function bidders.plain_most(campaign)
  local terms, today, account = campaign.terms, campaign.today, campaign.account
  if not is_plain(terms) or terms.participation < 1 or terms.hold_share < 1
      or today.needed > 0 or account and account.today.needed > 0 then
    return 0
  end
  return min(MOST, terms.max_bid, left_of(today), account and left_of(account.today) or MOST)
end

-- Adds to what the payer holds, and its account if it has one.
function bidders.reserve(payer, high, low, is_for_clicks)
  local today = payer.today
  today.held_high, today.held_low = add(today.held_high + high, today.held_low, low)
  if is_for_clicks then
    today.held_for_clicks_high, today.held_for_clicks_low =
      add(today.held_for_clicks_high + high, today.held_for_clicks_low, low)
  end
  if payer.account then bidders.reserve(payer.account, high, low, is_for_clicks) end
end

-- Writes each payer's Today if it has changed, and with the campaign's the first `count` of `fields`.
function bidders.save(payer, new_bids, fields, count)
  if new_bids > 0 or payer.has_changed then
    payer.today.open_bids = payer.today.open_bids + new_bids
    call('HSET', KEYS[payer.first_key], 'today', Today.pack(payer.today), unpack(fields, 1, count))
  end
  if payer.account then bidders.save(payer.account, new_bids, fields, 0) end
end

return bidders
