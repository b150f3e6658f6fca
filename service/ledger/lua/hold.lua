-- Prices bids and holds their money. The cap holds because a bid is cut to what is left of every
-- limit of the campaign and of its account, and is taken from them all before the next is priced.
-- KEYS: campaigns' keys, each in the order of KeyPlace
local requests = ARGV[2]  -- a HoldRequest for each item of the batch
local remember_ms = tonumber(ARGV[3])  -- how long after its hold a bid's URLs are valid
local most_segments = tonumber(ARGV[4])

local answer_batch = require('batch')
local bid_rule = require('bid_rule')
local budgets = require('budgets')
local holds = require('holds')
local now_ms = require('now_ms')
local AuctionStage = require('codes.AuctionStage')
local AuctionType = require('codes.AuctionType')
local BidStatus = require('codes.BidStatus')
local KeyPlace = require('codes.KeyPlace')
local Obstacle = require('codes.Obstacle')
local OutcomeType = require('codes.OutcomeType')
local HoldReply = require('records.HoldReply')
local HoldRequest = require('records.HoldRequest')
local Win = require('records.Win')

local NANOS_PER_CPM, MOST_BID = 1e6, 2e15
local SWEEP_GRACE_MS = 250  -- lets one sweep release many holds
local min, max, floor = math.min, math.max, math.floor

-- Twice what this call can add, so that holds never pile up however long no notice comes.
local may_sweep = 2 * floor(#requests / HoldRequest.size) + 64

-- Releases the campaign's expired holds, if one has been so for `grace_ms`.
local function sweep(campaign, grace_ms)
  if campaign.today.next_expiry_ms <= now_ms - grace_ms and may_sweep > 0 and not campaign.swept then
    campaign.swept, may_sweep = true, may_sweep - holds.sweep(campaign, may_sweep)
  end
end

-- A quiet sibling may be sitting on expired holds, and its keys are not ours to touch.
local function has_expired_holds(account, campaign)
  local until_ms = now_ms - SWEEP_GRACE_MS
  local first = redis.call('ZRANGE', budgets.key(account, KeyPlace.DEADLINES), '-inf', until_ms, 'BYSCORE', 'LIMIT', 0, 2)
  return first[2] or first[1] and (first[1] ~= campaign.ledger or campaign.today.next_expiry_ms <= until_ms)
end

local function without_hold(status, bid, mu)
  return HoldReply.pack({
    status = status, bid = bid or 0, mu = mu or 0, day = 0, account_day = 0, valid_until_ms = 0,
    bid_at_ms = 0, serial = 0,
  })
end

local function with_hold(campaign, hold, day, account_day)
  local today, valid_until_ms = campaign.today, hold.bid_at_ms + hold.hold_ms + remember_ms
  if valid_until_ms > today.urls_valid_until_ms then
    today.urls_valid_until_ms, campaign.moved = valid_until_ms, true
  end
  return HoldReply.pack({
    status = BidStatus.PLACED, bid = hold.bid, mu = hold.mu, day = day, account_day = account_day or 0,
    valid_until_ms = valid_until_ms, bid_at_ms = hold.bid_at_ms, serial = today.serial,
  })
end

-- The reply that this auction got before, unless its hold has run out.
local function earlier_reply(campaign, id, record)
  local hold = holds.unpack(record)
  if not hold then
    local win = Win.unpack(record)
    return without_hold(win.bid > 0 and BidStatus.PLACED or BidStatus.ALREADY_SETTLED, win.bid, win.mu)
  end
  if not holds.is_over(hold) then return with_hold(campaign, hold, unpack(hold.days)) end
  holds.expire(campaign, id, hold)
end

-- Terms that have run out, or whose μ is no number, wait for a step.
local function needs_step(terms)
  return not (now_ms < terms.valid_until_ms and terms.mu > -1 and terms.mu < math.huge)
end

local function why_closed(campaign, account)
  if needs_step(campaign.terms) then return Obstacle.STALE end
  if campaign.terms.closed > 0 then return campaign.terms.closed end
  if account and needs_step(account.terms) then return Obstacle.ACCOUNT_STALE end
  if account and account.terms.closed > 0 then return BidStatus.ACCOUNT_INACTIVE end
end

-- What the campaign would bid with money to spare, or nil if it sits this auction out.
local function wanted_bid(campaign, request, hold)
  local terms = campaign.terms
  local bid = min(floor(request.value / (1 + hold.mu)), MOST_BID)
  if terms.participation < 1 or hold.auction == AuctionType.FIRST_PRICE then
    local draw = struct.unpack('<I4', request.id) / 2 ^ 32
    if draw >= terms.participation then return nil end
    if hold.auction == AuctionType.FIRST_PRICE and bid > 0 then
      hold.segment = bid_rule.segment(campaign, request.segment_hash, most_segments)
      bid = min(bid, max(bid_rule.shade(campaign, hold.segment, bid, draw), request.floor))
    end
  end
  return bid < terms.max_bid and bid or terms.max_bid
end

-- Cuts the bid to what is left. Returns the status and the bid.
local function afford(campaign, account, bid, floor_price)
  local least = floor_price > 1 and floor_price or 1
  local left, account_left = budgets.left(campaign), account and budgets.left(account) or math.huge
  if bid > left or bid > account_left then
    sweep(campaign, 0)
    left, account_left = budgets.left(campaign), account and budgets.left(account) or math.huge
  end
  if left < 1 or (left < least and bid >= least) then return BidStatus.BUDGET_EXHAUSTED end
  if bid < least then return floor_price > 0 and BidStatus.BELOW_FLOOR or BidStatus.NO_VALUE end
  if bid > left then bid = left end
  if bid > account_left then
    if has_expired_holds(account, campaign) then return Obstacle.ACCOUNT_STALE end
    if account_left < least then return BidStatus.ACCOUNT_BUDGET_EXHAUSTED end
    bid = account_left
  end
  return BidStatus.PLACED, bid
end

local function answer(campaign, position)
  local request, account = HoldRequest.unpack(requests, position), campaign.payers[2]
  sweep(campaign, SWEEP_GRACE_MS)
  local record = campaign.fields[request.id]
  local reply = record and earlier_reply(campaign, request.id, record)
  if reply then return reply end
  local closed = why_closed(campaign, account)
  if closed then return without_hold(closed) end

  local terms = campaign.terms
  local hold = {
    stage = AuctionStage.HELD, bid = false, held = 0, value_cpm = request.value / NANOS_PER_CPM,
    -- A step stores the whole multiplier that its own budget needs, so the tighter budget decides.
    mu = account and max(terms.mu, account.terms.mu + min(terms.mu, 0)) or terms.mu,
    bid_at_ms = now_ms, hold_ms = request.hold_ms > 0 and request.hold_ms or terms.hold_ms,
    segment = 0, auction = terms.auction,
  }
  local status, bid = BidStatus.THROTTLED, wanted_bid(campaign, request, hold)
  if bid then status, bid = afford(campaign, account, bid, request.floor) end
  if request.test == 1 or status == Obstacle.ACCOUNT_STALE then return without_hold(status, bid, hold.mu) end
  if status ~= BidStatus.PLACED then
    -- Traffic that a campaign turns down by itself is not the account's to buy.
    holds.log(campaign, status == BidStatus.ACCOUNT_BUDGET_EXHAUSTED and 2 or 1, OutcomeType.NO_BID, hold)
    return without_hold(status)
  end

  hold.bid, hold.held = bid, bid
  holds.reserve(campaign, request.id, hold)
  return with_hold(campaign, hold, campaign.today.day, account and account.today.day)
end

return answer_batch(requests, HoldRequest.size, {'shading:0'}, answer, without_hold)
