-- Prices bids and holds their money.
--
-- The cap holds because a bid is cut to what is left for each payer, the campaign and its account,
-- and its hold is taken from both before the next bid is priced. What is left is today's ceiling
-- minus what is spent and held, and the ceiling is that of the tightest limit: see ceilings.lua.
--
-- KEYS: campaigns' keys, each in the order of KeyPlace
local requests = ARGV[2]  -- a HoldRequest for each item of the batch
local remember_ms = tonumber(ARGV[3])  -- how long after its hold a bid's URLs are valid
local most_segments = tonumber(ARGV[4])
-- Returns {a HoldReply for each item, holds expired, ledgers due a step}.

local add = require('money').add
local bidders = require('bidders')
local digits = require('digits')
local now_ms = require('now_ms')
local AuctionType = require('codes.AuctionType')
local BidStatus = require('codes.BidStatus')
local ImpressionStage = require('codes.ImpressionStage')
local KeyPlace = require('codes.KeyPlace')
local Obstacle = require('codes.Obstacle')
local OutcomeType = require('codes.OutcomeType')
local PricedBy = require('codes.PricedBy')
local ValueKind = require('codes.ValueKind')
local Hold = require('records.Hold')
local HoldReply = require('records.HoldReply')
local HoldRequest = require('records.HoldRequest')
local Outcome = require('records.Outcome')

local NANOS_PER_CPM, INFINITY, UNKNOWN, PLACED, PLAIN = 1e6, math.huge, 0 / 0, BidStatus.PLACED, require('plain')
local NO_REQUEST_EXTRAS = {value_kind = ValueKind.AMOUNT, click_rate = 0, user = PLAIN.user, sale_bid = 0}
local KEYS, call, unpack, pack_record, unpack_record = KEYS, redis.call, unpack, struct.pack, struct.unpack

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
  return reply(PLACED, known.bid, known.mu, known.extras, known.day, known.account_day, valid_until_ms,
    known.bid_at_ms, serial)
end

local function log_no_bid(payer, campaign, request, status)
  local terms = campaign.terms
  local needed = status == BidStatus.BELOW_FLOOR and require('cost').of(terms, request.floor) or UNKNOWN
  local outcome = pack_record(Outcome.format, now_ms / 1000, request.value / NANOS_PER_CPM, UNKNOWN, campaign.mu,
    needed / NANOS_PER_CPM, UNKNOWN, OutcomeType.NO_BID, request.segment, request.auction, UNKNOWN,
    terms.value_scale, 1)
  if call('APPEND', KEYS[payer.first_key + KeyPlace.OUTCOMES], outcome) >= payer.terms.step_at_outcome_bytes then
    bidders.due[#bidders.due + 1] = KEYS[payer.first_key]
  end
end

-- One campaign's requests. Calls cost most of the time, so each is made once for them all, and what
-- each request needs is kept here and not in a table.

local campaign, account, mu, usual_auction, usual_hold_ms
local plain_most  -- the highest bid that nothing in the terms or the budgets would change
local new_bids, first_end_ms, last_end_ms, held_high, held_low
local fields, deadlines, filled = {}, {}, 0  -- the arguments of its HSET and its ZADD
local written  -- the same records by id or user, where more requests follow
local deadline_digits = {}

local function write(id, record, deadline_ms)
  local deadline = deadline_digits[deadline_ms] or digits(deadline_ms)
  deadline_digits[deadline_ms], filled = deadline, filled + 2
  fields[filled - 1], fields[filled], deadlines[filled - 1], deadlines[filled] = id, record, deadline, id
  if written then written[id] = record end
end

-- Stores a hold, and returns the reply. `reserve` must follow before anything asks what is left.
local function place(id, bid, held, value, hold_ms, segment, auction, has_urls, extras)
  local end_ms, day, account_day = now_ms + hold_ms, campaign.today.day, account and account.today.day or 0
  new_bids, plain_most = new_bids + 1, plain_most - held
  held_high, held_low = add(held_high, held_low, held)
  if end_ms < first_end_ms then first_end_ms = end_ms end
  if end_ms > last_end_ms then last_end_ms = end_ms end
  local record = pack_record(Hold.format, ImpressionStage.HELD, bid, mu, held, value / NANOS_PER_CPM, now_ms, hold_ms,
    segment, auction, day, account_day, has_urls)
  write(id, extras == PLAIN and record or record .. require('impressions').pack_extras(extras), end_ms)
  return reply(PLACED, bid, mu, extras, day, account_day, end_ms + remember_ms, now_ms, campaign.today.serial)
end

local function reserve()
  bidders.reserve(campaign, held_high, held_low, campaign.terms.bills_clicks == 1)
  held_high, held_low = 0, 0
end

local request = {most_segments = most_segments}

local function bid_on_any(asked)
  local pricing, terms = require('pricing'), campaign.terms
  local misfit = pricing.misfit(terms, asked)
  if misfit then return refusal(misfit) end
  local caps, user_record = bidders.caps(campaign, asked.user)
  user_record = caps and written and written[asked.user] or user_record
  if caps and require('users').places(caps, user_record) <= 0 then return refusal(BidStatus.FREQUENCY_CAPPED) end

  if held_high + held_low > 0 then reserve() end
  local extras, status, bid, held = pricing.price(campaign, request, asked, caps)
  if status == Obstacle.ACCOUNT_STALE or request.test == 1 then
    return status == PLACED and reply(PLACED, bid, mu, extras, 0, 0, 0, 0, 0) or refusal(status)
  elseif status ~= PLACED then
    log_no_bid(campaign, campaign, request, status)
    -- Traffic that a campaign turns down by itself is not the account's to buy.
    if status == BidStatus.ACCOUNT_BUDGET_EXHAUSTED then log_no_bid(account, campaign, request, status) end
    return refusal(status)
  end
  if caps then write(asked.user, require('users').update(caps, user_record, nil, now_ms + request.hold_ms, true)) end
  return place(request.id, bid, held, request.value, request.hold_ms, request.segment, request.auction,
    request.has_urls, extras)
end

-- Answers a new request of an open campaign. Most are plain: they bid value / (1 + μ), or shade that, and hold it.
local function bid_on(position)
  local id, more_bytes, test, has_urls, auction, value, floor, hold_ms, segment_hash, extras_at =
    unpack_record(HoldRequest.format, requests, position)
  if auction > AuctionType.FIXED_PRICE then auction = usual_auction end
  if hold_ms == 0 then hold_ms = usual_hold_ms end
  local bid, segment = value / (1 + mu), 0
  if more_bytes + test == 0 and auction ~= AuctionType.FIXED_PRICE and bid >= 1 and bid <= plain_most then
    if auction == AuctionType.FIRST_PRICE then
      bid, segment = require('bid_rule').first_price(campaign, id, bid, floor, segment_hash, most_segments)
    end
    bid = bid - bid % 1
    if bid >= floor and bid >= 1 then return place(id, bid, bid, value, hold_ms, segment, auction, has_urls, PLAIN) end
  end
  request.id, request.test, request.auction, request.value, request.floor = id, test, auction, value, floor
  request.has_urls, request.hold_ms, request.segment_hash, request.segment = has_urls, hold_ms, segment_hash, 0
  local asked = more_bytes > 0 and require('records.RequestExtras').unpack(requests, extras_at)
  return bid_on_any(asked or NO_REQUEST_EXTRAS)
end

local function save()
  local ledger, today = KEYS[campaign.first_key], campaign.today
  if new_bids > 0 then
    reserve()
    if first_end_ms < today.next_expiry_ms then
      today.next_expiry_ms = first_end_ms
      if account then call('ZADD', KEYS[account.first_key + KeyPlace.DEADLINES], digits(first_end_ms), ledger) end
    end
    if today.urls_valid_until_ms < last_end_ms + remember_ms then
      today.urls_valid_until_ms = last_end_ms + remember_ms
    end
    call('ZADD', KEYS[campaign.first_key + KeyPlace.DEADLINES], unpack(deadlines, 1, filled))
  end
  bidders.save(campaign, new_bids, fields, filled)
  local bids_without_user = 2 * new_bids - filled / 2
  if campaign.terms.has_caps == 1 and bids_without_user > 0 then
    call('HINCRBY', ledger, 'bids_without_user', bids_without_user)
  end
end

local replies = {}
require('batch')(requests, HoldRequest.size, function(first_key, has_account, ids, count, positions)
  local obstacle
  campaign, obstacle = bidders.open(first_key, has_account, ids, count, positions)
  if obstacle then
    for _ = 1, count do replies[#replies + 1] = refusal(obstacle) end
    return
  end
  local stored, status, terms = campaign.stored, campaign.status, campaign.terms
  account, mu, usual_auction, usual_hold_ms = campaign.account, campaign.mu, terms.auction, terms.hold_ms
  plain_most = bidders.plain_most(campaign)
  new_bids, first_end_ms, last_end_ms, held_high, held_low, filled, written = 0, INFINITY, 0, 0, 0, 0, count > 1 and {}
  for i = 1, count do
    local record = written and written[ids[i]] or stored[i + 2]
    if record and string.byte(record) ~= ImpressionStage.LAPSED then
      replies[#replies + 1] = repeated(record, campaign.today.serial)
    else
      replies[#replies + 1] = status > 0 and refusal(status) or bid_on(positions[i])
    end
  end
  save()
end)
return {table.concat(replies), bidders.expired, bidders.due}
