-- Prices bids and holds their money.
--
-- The cap holds because a bid is cut to what is left for each payer, the campaign and its account,
-- and its hold is taken from both before the next bid is priced. What is left is today's ceiling
-- minus what is spent and held, and the ceiling is that of the tightest limit: see budgets.lua.
--
-- KEYS: campaigns' keys, each in the order of KeyPlace
local requests = ARGV[2]  -- a HoldRequest for each item of the batch
local remember_ms = tonumber(ARGV[3])  -- how long after its hold a bid's URLs are valid
local most_segments = tonumber(ARGV[4])
-- Returns {a HoldReply for each item, holds expired, ledgers due a step}.

local bidders = require('bidders')
local cost = require('cost')
local digits = require('digits')
local money = require('money')
local now_ms = require('now_ms')
local AuctionType = require('codes.AuctionType')
local BidStatus = require('codes.BidStatus')
local ImpressionStage = require('codes.ImpressionStage')
local KeyPlace = require('codes.KeyPlace')
local ObjectiveCode = require('codes.ObjectiveCode')
local Obstacle = require('codes.Obstacle')
local OutcomeType = require('codes.OutcomeType')
local PricedBy = require('codes.PricedBy')
local ValueKind = require('codes.ValueKind')
local Hold = require('records.Hold')
local HoldReply = require('records.HoldReply')
local HoldRequest = require('records.HoldRequest')
local Outcome = require('records.Outcome')

local NANOS_PER_CPM, INFINITY, UNKNOWN = 1e6, math.huge, 0 / 0
local PLACED, FIRST_PRICE, FIXED_PRICE = BidStatus.PLACED, AuctionType.FIRST_PRICE, AuctionType.FIXED_PRICE
local KEYS, call, unpack, pack_record, unpack_record = KEYS, redis.call, unpack, struct.pack, struct.unpack
local add, min, max = money.add, math.min, math.max

-- Stands for the RequestExtras of a request that has none, and for the Extras of a bid that needs none.
local PLAIN = {
  sale_bid = 0, user = string.rep('\0', 12), value_kind = ValueKind.AMOUNT,
  priced_by = PricedBy.EXCHANGE, price = 0, click_rate = 0, click_price = 0, fee_rate = 0, fee = 0,
}

-- Replies

local function reply(status, bid, mu, extras, day, account_day, valid_until_ms, bid_at_ms, serial)
  return pack_record(HoldReply.format, status, bid, mu, extras.priced_by, extras.price, extras.click_rate,
    extras.click_price, extras.fee_rate, extras.fee, day, account_day, valid_until_ms, bid_at_ms, serial)
end

local function refusal(status)
  return reply(status, 0, 0, PLAIN, 0, 0, 0, 0, 0)
end

-- The reply that the request got before.
local function repeated(record, serial)
  local known = require('impressions').unpack(record)
  if known.bid == 0 then return refusal(BidStatus.ALREADY_SETTLED) end
  if known.extras.priced_by == PricedBy.EXCHANGE then known.extras.price = 0 end  -- as it was not known then
  local valid_until_ms = known.bid_at_ms > 0 and known.bid_at_ms + known.hold_ms + remember_ms or 0
  return reply(PLACED, known.bid, known.mu, known.extras, known.day, known.account_day, valid_until_ms, known.bid_at_ms, serial)
end

-- Pricing. Each of `bid_on_exchange` and `quote` returns a status, the bid and what it must hold.

-- The most that a win may cost by the rule, or nil to sit this auction out. Also returns the segment.
local function paced_cost(campaign, id, auction, value, floor, segment_hash)
  local terms, worth, segment = campaign.terms, min(value / (1 + campaign.mu), cost.MOST), 0
  if terms.participation < 1 or auction == FIRST_PRICE then
    local draw = unpack_record('<I4', id) * terms.draw_factor % 2 ^ 32 / 2 ^ 32
    if draw >= terms.participation then return nil, segment end
    if auction == FIRST_PRICE and worth >= 1 then
      local bid_rule, ledger, shading = require('bid_rule'), KEYS[campaign.first_key], nil
      if segment_hash > 0 then segment, shading = bid_rule.segment(ledger, segment_hash, most_segments) end
      campaign.shading = campaign.shading or not shading and call('HGET', ledger, 'shading:0')
      worth = min(worth, max(bid_rule.shade(shading or campaign.shading, worth - worth % 1, draw), cost.of(terms, floor)))
    end
  end
  return worth, segment
end

-- `most` is not rounded, so that the price of a click which it comes from is kept exact.
local function bid_on_exchange(campaign, extras, most, floor, max_bid)
  local terms, click_rate = campaign.terms, extras.click_rate
  if max_bid < INFINITY then most = min(most, cost.of(terms, max_bid)) end
  if click_rate > 0 then most = min(most, min(terms.max_click_price, cost.MOST) * click_rate) end
  local bid, least = cost.price_for(terms, most), cost.of(terms, max(floor, 1))
  if bid < floor or bid < 1 then
    return bidders.is_spent(campaign) and BidStatus.BUDGET_EXHAUSTED or bid < floor and BidStatus.BELOW_FLOOR or BidStatus.NO_VALUE
  end
  if terms.contract > 0 then return PLACED, bid end

  local wanted_click, least_click = 0, 0
  if click_rate > 0 then wanted_click, least_click = cost.per_click(most, click_rate), cost.per_click(least, click_rate) end
  local refused, left, click_room = bidders.afford(campaign, cost.of(terms, bid), wanted_click, least, least_click)
  if refused then return refused end
  if left < most or click_room < wanted_click then
    most = max(min(most, left, click_rate > 0 and click_room * click_rate or INFINITY), least)
    bid = cost.price_for(terms, most)
  end
  if click_rate > 0 then extras.click_price = min(cost.per_click(most, click_rate), click_room, terms.max_click_price) end
  -- With expected holds a bid holds only a share, as in BidRule.hold_for.
  local whole = cost.of(terms, bid)
  return PLACED, bid, terms.hold_share < 1 and math.ceil(whole * terms.hold_share ^ (1 - whole / left)) or whole
end

-- A price that pacer has set is held whole, or refused.
local function quote(campaign, extras, bid, price)
  local terms = campaign.terms
  extras.priced_by, extras.price = PricedBy.SALE, price
  if terms.contract > 0 then extras.priced_by, extras.price = PricedBy.DEAL, terms.contract end
  local whole = cost.of(terms, extras.price)
  if extras.click_rate > 0 and extras.click_price == 0 then extras.click_price = cost.per_click(whole, extras.click_rate) end
  if extras.priced_by == PricedBy.SALE and price > terms.max_bid or extras.click_price > terms.max_click_price then
    return BidStatus.BELOW_FLOOR
  end
  return bidders.afford(campaign, whole, extras.click_price, whole, extras.click_price) or PLACED, bid, whole
end

-- The terms under which this bid is made, where they are any but the plain ones.
local function extras_of(terms, asked, is_capped)
  if asked.sale_bid + terms.objective + terms.bills_clicks + terms.contract + terms.fee_rate + terms.fee == 0 and not is_capped then
    return PLAIN
  end
  local extras = require('impressions').new_extras()
  extras.value_scale, extras.fee_rate, extras.fee = terms.value_scale, terms.fee_rate, terms.fee
  extras.to_beat = asked.sale_bid > 0 and asked.to_beat or terms.contract > 0 and -1 or 0
  if terms.bills_clicks == 1 then extras.click_rate, extras.click_price = asked.click_rate, asked.click_price end
  if is_capped then extras.user = asked.user end
  return extras
end

local function log_no_bid(payer, campaign, status, auction, value, floor, segment)
  local terms = campaign.terms
  local price_cpm = status == BidStatus.BELOW_FLOOR and cost.of(terms, floor) / NANOS_PER_CPM or UNKNOWN
  local outcome = pack_record(Outcome.format, now_ms / 1000, value / NANOS_PER_CPM, UNKNOWN, campaign.mu,
    price_cpm, UNKNOWN, OutcomeType.NO_BID, segment, auction, UNKNOWN, terms.value_scale, 1)
  if call('APPEND', KEYS[payer.first_key + KeyPlace.OUTCOMES], outcome) >= payer.terms.step_at_outcome_bytes then
    bidders.due[#bidders.due + 1] = KEYS[payer.first_key]
  end
end

-- One campaign's requests. Calls cost most of the time, so each is made once for them all.

local fields, deadlines, filled = {}, {}, 0  -- the arguments of its HSET and its ZADD
local written  -- the same records by id or user, where more requests follow
local deadline_digits = {}

local function write(id, record, deadline_ms)
  local deadline = deadline_digits[deadline_ms] or digits(deadline_ms)
  deadline_digits[deadline_ms], filled = deadline, filled + 2
  fields[filled - 1], fields[filled], deadlines[filled - 1], deadlines[filled] = id, record, deadline, id
  if written then written[id] = record end
end

local function reserve(payer, amount, is_for_click)
  local today = payer.today
  today.held_high, today.held_low = add(today.held_high, today.held_low, amount)
  if is_for_click then
    today.held_for_clicks_high, today.held_for_clicks_low = add(today.held_for_clicks_high, today.held_for_clicks_low, amount)
  end
  today.open_bids, payer.has_changed = today.open_bids + 1, true
end

-- Answers a new request of an open campaign. Returns the reply, and when its hold ends if it has one.
local function bid_on(campaign, position)
  local terms, account = campaign.terms, campaign.account
  local id, more_bytes, test, auction, value, floor, hold_ms, segment_hash, extras_at =
    unpack_record(HoldRequest.format, requests, position)
  local asked = more_bytes > 0 and require('records.RequestExtras').unpack(requests, extras_at) or PLAIN
  if auction > FIXED_PRICE then auction = terms.auction end
  if hold_ms == 0 then hold_ms = terms.hold_ms end
  if terms.contract > 0 then
    value, auction = cost.of(terms, terms.contract), AuctionType.SECOND_PRICE
  elseif asked.value_kind ~= (terms.objective == ObjectiveCode.CONVERSIONS and ValueKind.RATE or ValueKind.AMOUNT) then
    return refusal(BidStatus.WRONG_VALUE)
  end
  value = value * terms.value_scale
  if terms.bills_clicks == 1 and asked.click_rate == 0 then return refusal(BidStatus.NO_CLICK_RATE) end
  local caps, user_record
  if asked ~= PLAIN then caps, user_record = bidders.caps(campaign, asked.user) end
  user_record = caps and written and written[asked.user] or user_record
  if caps and require('users').places(caps, user_record) <= 0 then return refusal(BidStatus.FREQUENCY_CAPPED) end

  local extras, status, bid, held, segment = extras_of(terms, asked, caps), PLACED, asked.sale_bid, nil, 0
  if bid == 0 then
    local most
    most, segment = paced_cost(campaign, id, auction, value, floor, segment_hash)
    status = BidStatus.THROTTLED
    if most then
      status, bid, held = bid_on_exchange(campaign, extras, most, floor, auction == FIXED_PRICE and min(floor, terms.max_bid) or terms.max_bid)
    end
  end
  if status == PLACED and not held then status, bid, held = quote(campaign, extras, bid, floor) end
  if status == Obstacle.ACCOUNT_STALE or test == 1 then
    return status == PLACED and reply(PLACED, bid, campaign.mu, extras, 0, 0, 0, 0, 0) or refusal(status)
  elseif status ~= PLACED then
    log_no_bid(campaign, campaign, status, auction, value, floor, segment)
    -- Traffic that a campaign turns down by itself is not the account's to buy.
    if status == BidStatus.ACCOUNT_BUDGET_EXHAUSTED then log_no_bid(account, campaign, status, auction, value, floor, segment) end
    return refusal(status)
  end

  reserve(campaign, held, terms.bills_clicks == 1)
  if account then reserve(account, held, terms.bills_clicks == 1) end
  local end_ms, day, account_day = now_ms + hold_ms, campaign.today.day, account and account.today.day or 0
  local record = pack_record(Hold.format, ImpressionStage.HELD, bid, campaign.mu, held, value / NANOS_PER_CPM, now_ms,
    hold_ms, segment, auction, day, account_day)
  write(id, extras == PLAIN and record or record .. require('impressions').pack_extras(extras), end_ms)
  if caps then write(asked.user, require('users').update(caps, user_record, nil, end_ms, true)) end
  return reply(PLACED, bid, campaign.mu, extras, day, account_day, end_ms + remember_ms, now_ms, campaign.today.serial), end_ms
end

local function save(campaign, new_bids, first_end_ms, last_end_ms)
  local ledger, today, account = KEYS[campaign.first_key], campaign.today, campaign.account
  if first_end_ms < today.next_expiry_ms then
    today.next_expiry_ms = first_end_ms
    if account then call('ZADD', KEYS[account.first_key + KeyPlace.DEADLINES], digits(first_end_ms), ledger) end
  end
  if new_bids > 0 then
    today.urls_valid_until_ms = max(today.urls_valid_until_ms, last_end_ms + remember_ms)
    call('ZADD', KEYS[campaign.first_key + KeyPlace.DEADLINES], unpack(deadlines, 1, filled))
  end
  bidders.save(campaign, fields, filled)
  if account then bidders.save(account, fields, 0) end
  local bids_without_user = 2 * new_bids - filled / 2
  if campaign.terms.has_caps == 1 and bids_without_user > 0 then call('HINCRBY', ledger, 'bids_without_user', bids_without_user) end
end

local replies = {}
require('batch')(requests, HoldRequest.size, function(first_key, has_account, ids, count, positions)
  local campaign, obstacle = bidders.open(first_key, has_account, ids, count, positions)
  if obstacle then
    for _ = 1, count do replies[#replies + 1] = refusal(obstacle) end
    return
  end
  local new_bids, first_end_ms, last_end_ms = 0, INFINITY, 0
  filled, written = 0, count > 1 and {}
  for i = 1, count do
    local record, end_ms = written and written[ids[i]] or campaign.stored[i + 2], nil
    if record and string.byte(record) ~= ImpressionStage.LAPSED then
      replies[#replies + 1] = repeated(record, campaign.today.serial)
    elseif campaign.status > 0 then
      replies[#replies + 1] = refusal(campaign.status)
    else
      replies[#replies + 1], end_ms = bid_on(campaign, positions[i])
    end
    if end_ms then new_bids, first_end_ms, last_end_ms = new_bids + 1, min(first_end_ms, end_ms), max(last_end_ms, end_ms) end
  end
  save(campaign, new_bids, first_end_ms, last_end_ms)
end)
return {table.concat(replies), bidders.expired, bidders.due}
