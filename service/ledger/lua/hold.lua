-- Prices bids and holds their money.
--
-- The cap holds because a bid is cut to what is left for each payer, the campaign and its account,
-- and its hold is taken from both before the next bid is priced. What is left is today's ceiling
-- minus what is spent and held, and the ceiling is that of the tightest limit: see budgets.lua.
--
-- KEYS: campaigns' keys, each in the order of KeyPlace
local requests = ARGV[2]  -- a HoldRequest and its Extras for each item of the batch
local remember_ms = tonumber(ARGV[3])  -- how long after its hold a bid's URLs are valid
local most_segments = tonumber(ARGV[4])
-- Returns {a HoldReply for each item, holds expired, ledgers due a step}.

local digits = require('digits')
local money = require('money')
local now_ms = require('now_ms')
local AuctionStage = require('codes.AuctionStage')
local AuctionType = require('codes.AuctionType')
local BidStatus = require('codes.BidStatus')
local KeyPlace = require('codes.KeyPlace')
local Obstacle = require('codes.Obstacle')
local Extras = require('records.Extras')
local Hold = require('records.Hold')
local HoldReply = require('records.HoldReply')
local HoldRequest = require('records.HoldRequest')
local Reservation = require('records.Reservation')
local Terms = require('records.Terms')
local Today = require('records.Today')

local NANOS_PER_CPM, MOST_BID, INFINITY, UNKNOWN = 1e6, 2e15, math.huge, 0 / 0
local SWEEP_GRACE_MS = 250  -- lets one sweep release many holds
local HELD, PLACED, FIRST_PRICE, FIXED_PRICE =
  AuctionStage.HELD, BidStatus.PLACED, AuctionType.FIRST_PRICE, AuctionType.FIXED_PRICE
local KEYS, call, unpack, pack_record, unpack_record = KEYS, redis.call, unpack, struct.pack, struct.unpack
local add, number = money.add, money.number

local replies, due, expired = {}, {}, 0
-- Twice what this call can add, so that holds never pile up however long no notice comes.
local may_sweep = 2 * math.floor(#requests / HoldRequest.size) + 64

local function refusal(status)
  return pack_record(HoldReply.format, status, 0, 0, 0, 0, 0, 0, 0, 0)
end

-- Payers

-- A campaign or an account, with the records of these auctions. Or nil and an obstacle.
local function read_payer(first_key, ids, count)
  local stored = call('HMGET', KEYS[first_key], 'terms', 'today', unpack(ids, 1, count))
  if not (stored[1] and stored[2]) then return nil, stored[1] and Obstacle.STALE or Obstacle.MISSING end
  local day, ceiling_high, ceiling_low, spent_high, spent_low, held_high, held_low, _, _, _, _, next_expiry_ms, _, serial =
    unpack_record(Today.format, stored[2])
  return {
    first_key = first_key, stored = stored, day = day, next_expiry_ms = next_expiry_ms, serial = serial,
    left_high = ceiling_high - spent_high - held_high, left_low = ceiling_low - spent_low - held_low,
  }
end

local function reserve(payer, amount)
  payer.left_high, payer.left_low = add(payer.left_high, payer.left_low, -amount)
end

-- The payer's Today after `new_bids` more holds, the first of which ends at `first_end_ms`.
local function today_after(payer, for_clicks, new_bids, first_end_ms, valid_until_ms)
  local day, ceiling_high, ceiling_low, spent_high, spent_low, held_high, held_low, held_for_clicks_high,
    held_for_clicks_low, open_bids, wins, next_expiry_ms, urls_valid_until_ms, serial =
    unpack_record(Today.format, payer.stored[2])
  local high, low = add(ceiling_high - spent_high - payer.left_high, ceiling_low - spent_low, -payer.left_low)
  if for_clicks then
    held_for_clicks_high, held_for_clicks_low =
      add(held_for_clicks_high + high - held_high, held_for_clicks_low, low - held_low)
  end
  if first_end_ms < next_expiry_ms then next_expiry_ms = first_end_ms end
  if valid_until_ms > urls_valid_until_ms then urls_valid_until_ms = valid_until_ms end
  return pack_record(Today.format, day, ceiling_high, ceiling_low, spent_high, spent_low, high, low,
    held_for_clicks_high, held_for_clicks_low, open_bids + new_bids, wins, next_expiry_ms, urls_valid_until_ms, serial)
end

-- Tidying, which comes first and is rare

-- Expired holds may wait for the grace, unless their ids or their money may be wanted now.
local function must_sweep(campaign, account, bid_per_value, count, position, stride)
  local wanted = 0
  for i = 1, count do
    if campaign.stored[i + 2] then return true end
    local _, _, _, value = unpack_record(HoldRequest.format, requests, position + (i - 1) * stride)
    wanted = wanted + value * bid_per_value
  end
  return may_sweep > 0 and (campaign.next_expiry_ms <= now_ms - SWEEP_GRACE_MS
    or wanted > number(campaign.left_high, campaign.left_low)
    or account and wanted > number(account.left_high, account.left_low))
end

-- Moves on to the next terms where they are ready, and ends expired holds: always those of `ids`.
local function tidy(first_key, has_account, ids, count)
  local budgets, holds = require('budgets'), require('holds')
  local campaign = budgets.open_campaign(first_key, has_account, ids, count)
  if campaign.today.next_expiry_ms <= now_ms and may_sweep > 0 then
    may_sweep = may_sweep - holds.sweep(campaign, may_sweep)
  end
  for i = 1, count do
    local hold = holds.unpack(campaign.fields[ids[i]])
    if hold and holds.is_over(hold) then holds.expire(campaign, ids[i], hold) end
  end
  for _, ledger in ipairs(budgets.save_all()) do due[#due + 1] = ledger end
  expired = holds.expired
end

-- One request

-- The reply that an auction got before.
local function repeated(record, serial)
  local holds = require('holds')
  local hold = holds.unpack(record)
  if not hold then
    local win = require('records.Win').unpack(record)
    local status = win.bid > 0 and PLACED or BidStatus.ALREADY_SETTLED
    return pack_record(HoldReply.format, status, win.bid, win.mu, win.stage == AuctionStage.CLICKED and 1 or 0, 0, 0, 0, 0, 0)
  end
  local days, extras = holds.days(hold), holds.extras(hold)
  return pack_record(HoldReply.format, PLACED, hold.bid, hold.mu, extras and extras.click_rate > 0 and 1 or 0,
    days[1], days[2] or 0, hold.bid_at_ms + hold.hold_ms + remember_ms, hold.bid_at_ms, serial)
end

-- The terms of the campaign that is being answered. They are not a table, since tables are slow.
local mu, max_bid, participation, hold_share, bills_clicks, has_caps, objective, value_scale

-- What it would bid with money to spare, or nil to sit this auction out. Also returns the segment.
local function wanted_bid(campaign, id, auction, value, floor, segment_hash)
  local bid, segment = value / (1 + mu), 0
  bid = bid < MOST_BID and bid - bid % 1 or MOST_BID
  if participation < 1 or auction == FIRST_PRICE then
    local draw = unpack_record('<I4', id) / 2 ^ 32
    if draw >= participation then return nil, segment end
    if auction == FIRST_PRICE and bid > 0 then
      local bid_rule, ledger, shading = require('bid_rule'), KEYS[campaign.first_key], nil
      if segment_hash > 0 then segment, shading = bid_rule.segment(ledger, segment_hash, most_segments) end
      campaign.shading = campaign.shading or not shading and call('HGET', ledger, 'shading:0')
      bid = math.min(bid, math.max(bid_rule.shade(shading or campaign.shading, bid, draw), floor))
    end
  end
  if auction == FIXED_PRICE and bid > floor then bid = floor end
  return bid, segment
end

-- Cuts a bid to what is left. Returns the status, the bid and what it must hold.
local function afford(campaign, account, bid, floor, click_rate, is_sale)
  local left = number(campaign.left_high, campaign.left_low)
  if left < 1 then return BidStatus.BUDGET_EXHAUSTED end
  if bid > max_bid then bid = max_bid end
  if bid < floor then return BidStatus.BELOW_FLOOR end
  if bid < 1 and not is_sale then return BidStatus.NO_VALUE end

  -- An impression is not worth buying if its click could not be billed.
  local least = click_rate > 0 and math.min(bid / click_rate, MOST_BID) or floor
  if left < least then return BidStatus.BUDGET_EXHAUSTED end
  local account_left = account and number(account.left_high, account.left_low) or left
  if account_left < left then
    left = account_left
    if left < bid or left < least then
      -- A quiet sibling may be sitting on expired holds, and its keys are not ours to touch.
      local expiries = KEYS[account.first_key + KeyPlace.DEADLINES]
      if call('ZCOUNT', expiries, '-inf', now_ms - SWEEP_GRACE_MS) > 0 then return Obstacle.ACCOUNT_STALE end
      if left < 1 or left < least then return BidStatus.ACCOUNT_BUDGET_EXHAUSTED end
    end
  end
  if bid >= left then return PLACED, left, left end
  -- With expected holds a bid holds only a share, as in BidRule.hold_for.
  return PLACED, bid, hold_share < 1 and math.ceil(bid * hold_share ^ (1 - bid / left)) or bid
end

local function log_no_bid(payer, status, auction, value, floor, segment)
  local price_cpm = status == BidStatus.BELOW_FLOOR and floor / NANOS_PER_CPM or UNKNOWN
  local outcome = pack_record(require('records.Outcome').format, now_ms / 1000, value / NANOS_PER_CPM, UNKNOWN, mu,
    price_cpm, UNKNOWN, require('codes.OutcomeType').NO_BID, segment, auction, UNKNOWN, value_scale, 1)
  local _, _, _, step_at_outcome_bytes = unpack_record(Terms.format, payer.stored[1])
  if call('APPEND', KEYS[payer.first_key + KeyPlace.OUTCOMES], outcome) >= step_at_outcome_bytes then
    due[#due + 1] = KEYS[payer.first_key]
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

-- Those of a request's extras that this campaign goes by, with the user's record and caps.
local function read_extras(campaign, position)
  local extras, no_user = Extras.unpack(requests, position), require('users').NONE
  extras.click_rate, extras.value_scale = extras.click_rate * bills_clicks, value_scale
  if has_caps == 0 then extras.user = no_user end
  if extras.user ~= no_user then
    local stored = call('HMGET', KEYS[campaign.first_key], 'caps', extras.user)
    extras.caps, extras.user_record = stored[1], written and written[extras.user] or stored[2]
  end
  return extras
end

-- Answers a new request of an open campaign. Returns the reply, and when its hold ends if it has one.
local function bid_on(campaign, account, reservations, position, usual_auction, usual_hold_ms)
  local id, test, auction, value, floor, hold_ms, segment_hash, has_extras, extras_at =
    unpack_record(HoldRequest.format, requests, position)
  if auction > FIXED_PRICE then auction = usual_auction end
  if hold_ms == 0 then hold_ms = usual_hold_ms end
  local extras = has_extras + objective > 0 and read_extras(campaign, extras_at)
  if extras then
    local takes_rates = objective == require('codes.ObjectiveCode').CONVERSIONS
    if takes_rates ~= (extras.is_rate == 1) then return refusal(BidStatus.WRONG_VALUE) end
    value = value * value_scale
  end
  local click_rate, caps = extras and extras.click_rate or 0, extras and extras.caps
  if bills_clicks == 1 and click_rate == 0 then return refusal(BidStatus.NO_CLICK_RATE) end
  if caps and require('users').is_capped(caps, extras.user_record) then
    return refusal(BidStatus.FREQUENCY_CAPPED)
  end

  local status, bid, held, segment = BidStatus.THROTTLED, floor, 0, 0
  local is_sale = extras and extras.sale_bid > 0  -- its price is settled, and comes as the floor
  if not is_sale then bid, segment = wanted_bid(campaign, id, auction, value, floor, segment_hash) end
  if bid then status, bid, held = afford(campaign, account, bid, floor, click_rate, is_sale) end
  if test == 1 or status == Obstacle.ACCOUNT_STALE then
    return pack_record(HoldReply.format, status, bid or 0, mu, bills_clicks, 0, 0, 0, 0, 0)
  elseif status ~= PLACED then
    log_no_bid(campaign, status, auction, value, floor, segment)
    -- Traffic that a campaign turns down by itself is not the account's to buy.
    if status == BidStatus.ACCOUNT_BUDGET_EXHAUSTED then log_no_bid(account, status, auction, value, floor, segment) end
    return refusal(status)
  end

  reserve(campaign, held)
  if account then reserve(account, held) end
  local end_ms, packed_extras = now_ms + hold_ms, extras and Extras.pack(extras) or ''
  write(id, pack_record(Hold.format, HELD, bid, mu, held, value / NANOS_PER_CPM, now_ms, hold_ms, segment, auction,
    #reservations, reservations, #packed_extras, packed_extras), end_ms)
  if caps then write(extras.user, require('users').update(caps, extras.user_record, nil, end_ms, true)) end
  return pack_record(HoldReply.format, PLACED, bid, mu, bills_clicks, campaign.day, account and account.day or 0,
    end_ms + remember_ms, now_ms, campaign.serial), end_ms
end

-- Terms that have run out, or whose μ is no number, wait for a step.
local function is_stale(valid_until_ms, own_mu)
  return not (now_ms < valid_until_ms and own_mu > -1 and own_mu < INFINITY)
end

-- Takes in the account's terms. Returns why the campaign cannot bid, or 0.
local function join_account(account, closed)
  local terms = Terms.unpack(account.stored[1])
  if now_ms >= terms.step_at_ms then due[#due + 1] = KEYS[account.first_key] end
  -- A step stores the whole multiplier that its own budget needs, so the tighter budget decides.
  mu = math.max(mu, terms.mu + math.min(mu, 0))
  if closed > 0 then return closed end
  return is_stale(terms.valid_until_ms, terms.mu) and Obstacle.ACCOUNT_STALE
    or terms.closed > 0 and BidStatus.ACCOUNT_INACTIVE or 0
end

local function answer(first_key, has_account, ids, count, position, stride, is_tidy)
  local campaign, obstacle = read_payer(first_key, ids, count)
  local account
  if campaign and has_account then account, obstacle = read_payer(first_key + KeyPlace.ACCOUNT, ids, 0) end
  if obstacle then
    for _ = 1, count do replies[#replies + 1] = refusal(obstacle) end
    return
  end

  local valid_until_ms, step_at_ms, _, hold_ms, auction, closed
  valid_until_ms, step_at_ms, _, _, max_bid, hold_ms, mu, participation, hold_share, auction, bills_clicks, has_caps,
    closed, objective, value_scale = unpack_record(Terms.format, campaign.stored[1])
  if is_stale(valid_until_ms, mu) then closed = Obstacle.STALE end
  if account then closed = join_account(account, closed) end
  if bills_clicks == 1 and mu < 0 then mu = 0 end  -- a click never costs more than its scaled value
  if not is_tidy and (closed >= Obstacle.STALE
      or campaign.next_expiry_ms <= now_ms
      and must_sweep(campaign, account, value_scale / (1 + mu), count, position, stride)) then
    tidy(first_key, has_account, ids, count)
    return answer(first_key, has_account, ids, count, position, stride, true)
  end
  if now_ms >= step_at_ms then due[#due + 1] = KEYS[first_key] end

  local reservations = pack_record(Reservation.format, campaign.day)
  if account then reservations = reservations .. pack_record(Reservation.format, account.day) end
  local new_bids, first_end_ms, last_end_ms = 0, INFINITY, 0
  filled, written = 0, count > 1 and {}
  for i = 1, count do
    local record, reply, end_ms = campaign.stored[i + 2] or written and written[ids[i]], nil, nil
    if record or closed > 0 then
      reply = record and repeated(record, campaign.serial) or refusal(closed)
    else
      reply, end_ms = bid_on(campaign, account, reservations, position + (i - 1) * stride, auction, hold_ms)
    end
    replies[#replies + 1] = reply
    if end_ms then
      new_bids = new_bids + 1
      if end_ms < first_end_ms then first_end_ms = end_ms end
      if end_ms > last_end_ms then last_end_ms = end_ms end
    end
  end
  if new_bids == 0 then return end

  local ledger, for_clicks = KEYS[first_key], bills_clicks == 1
  local today = today_after(campaign, for_clicks, new_bids, first_end_ms, last_end_ms + remember_ms)
  call('HSET', ledger, 'today', today, unpack(fields, 1, filled))
  call('ZADD', KEYS[first_key + KeyPlace.DEADLINES], unpack(deadlines, 1, filled))
  local users_written = filled / 2 - new_bids
  if has_caps == 1 and users_written < new_bids then
    call('HINCRBY', ledger, 'bids_without_user', new_bids - users_written)
  end
  if account then
    call('HSET', KEYS[account.first_key], 'today', today_after(account, for_clicks, new_bids, INFINITY, 0))
    if first_end_ms < campaign.next_expiry_ms then
      call('ZADD', KEYS[account.first_key + KeyPlace.DEADLINES], digits(first_end_ms), ledger)
    end
  end
end

require('batch')(requests, HoldRequest.size + Extras.size, answer)
return {table.concat(replies), expired, due}
