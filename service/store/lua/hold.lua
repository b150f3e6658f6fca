-- Prices bids and holds their money. Returns {replies, holds expired, ledgers due a step}.
-- KEYS: campaigns' keys, as in ledger.lua
-- ARGV[2]: the requests; ARGV[3]: most segments a campaign may name
local REQUEST = '<HBBc12ddI4I4'  -- key, has account, test, id, value, floor, hold_ms, segment's hash
local REQUEST_BYTES = 40
local REPLY = '<BdfI4I4d'  -- status, amount, mu, day, account's day, expires_at_ms
-- As in auctions/statuses.py. A closed campaign's own reason is one of 1 to 4.
local PLACED, EXHAUSTED, ACCOUNT_EXHAUSTED, ACCOUNT_CLOSED, THROTTLED, BELOW_FLOOR, NO_VALUE, SETTLED =
  0, 5, 6, 7, 8, 9, 10, 11
local MISSING, STALE, ACCOUNT_STALE = 100, 101, 102
local EXPIRY_GRACE_MS = 250  -- lets one sweep release many holds
local MOST_EXACT_SUM = 2 ^ 50

local min, max, round_down = math.min, math.max, math.floor
local requests, replies = ARGV[2], {}
-- Twice what this call can add, so that holds never pile up however long no notice comes.
local may_expire = 2 * #requests / REQUEST_BYTES + 64

local function refusal(status)
  return pack(REPLY, status, 0, 0, 0, 0, 0)
end

-- The segment's number and table. Names beyond the limit share the campaign's.
local function find_segment(campaign, hash)
  local field = 'segment:' .. digits(hash)
  local segment = call('HGET', campaign.ledger, field)
  if not segment then
    if (call('HGET', campaign.ledger, 'segments') or 0) + 0 >= ARGV[3] + 0 then
      return 0, campaign.shading
    end
    segment = digits(call('HINCRBY', campaign.ledger, 'segments', 1))
    call('HSET', campaign.ledger, field, segment)
  end
  return segment + 0, call('HGET', campaign.ledger, 'shading:' .. segment) or campaign.shading
end

local function left_of(budget)
  return min(budget.day_left, budget.total_left)
end

-- Returns the status, the amount and the segment. `taken` is held but not yet in the balances.
local function price_bid(campaign, mu, taken, id, value, floor, segment_hash)
  local account, segment = campaign.account, 0
  local amount = round_down(value / (1 + mu))
  if campaign.participation < 1 or campaign.shading then
    local draw = unpack_from('<I4', id) / 2 ^ 32
    if draw >= campaign.participation then return THROTTLED, 0, segment end
    if campaign.shading and amount > 0 then
      local shading = campaign.shading
      if segment_hash > 0 then segment, shading = find_segment(campaign, segment_hash) end
      local shaded = round_down(shade(shading, amount / NANOS_PER_CPM, draw) * NANOS_PER_CPM)
      amount = min(amount, max(shaded, floor))
    end
  end
  if amount > campaign.max_bid then amount = campaign.max_bid end

  local least = floor > 1 and floor or 1
  local left = left_of(campaign) - taken
  if left < 1 or (left < least and amount >= least) then return EXHAUSTED, 0, segment end
  if amount < least then return floor > 0 and BELOW_FLOOR or NO_VALUE, 0, segment end
  if amount > left then amount = left end
  if account then
    left = left_of(account) - taken
    if amount > left then
      -- A quiet sibling may be sitting on expired holds, and its keys are not ours to touch.
      if call('ZCOUNT', KEYS[account.first_key + 2], '-inf', now_ms - EXPIRY_GRACE_MS) > 0 then
        return ACCOUNT_STALE, 0, segment
      end
      if left < least then return ACCOUNT_EXHAUSTED, 0, segment end
      amount = left
    end
  end
  return PLACED, amount, segment
end

local deadline_by_hold_ms = {}

local function deadline_digits(hold_ms)
  deadline_by_hold_ms[hold_ms] = deadline_by_hold_ms[hold_ms] or digits(now_ms + hold_ms)
  return deadline_by_hold_ms[hold_ms]
end

local function request_at(place)
  return unpack_from(REQUEST, requests, (place - 1) * REQUEST_BYTES + 1)
end

local function repeated(stored)
  local amount, mu = unpack_from(BID, stored)
  if #stored == BID_BYTES then return pack(REPLY, amount > 0 and PLACED or SETTLED, amount, mu, 0, 0, 0) end
  local _, _, _, bid_at_ms, hold_ms, day, account_day = unpack_from(HOLD, stored)
  return pack(REPLY, PLACED, amount, mu, day, account_day, bid_at_ms + hold_ms)
end

local function why_closed(campaign)
  local account = campaign.account
  return campaign.stale and STALE or campaign.closed > 0 and campaign.closed
    or account and (account.stale and ACCOUNT_STALE or account.closed > 0 and ACCOUNT_CLOSED)
end

-- Expired holds may wait for the grace, unless their money or their ids are wanted now.
local function must_sweep(campaign, wanted, known)
  if campaign.next_expiry_ms > now_ms or may_expire <= 0 then return false end
  if campaign.next_expiry_ms <= now_ms - EXPIRY_GRACE_MS then return true end
  for i = 2, #known do
    if known[i] then return true end
  end
  return wanted > left_of(campaign) or campaign.account and wanted > left_of(campaign.account)
end

local ids, holds, deadlines = {}, {}, {}  -- commands' arguments, reused for each campaign

-- Answers one campaign's requests. Calls cost most of the time, so each is made once for them all.
local function bid(campaign, places)
  local auctions, account, mu = KEYS[campaign.first_key + 2], campaign.account, campaign.mu
  local values_sum = 0
  for i = 1, #places do
    local _, _, _, id, value = request_at(places[i])
    ids[i], values_sum = id, values_sum + value
  end
  -- A step stores the whole multiplier that its own budget needs, so the tighter budget decides.
  if account then mu = max(mu, account.mu + min(mu, 0)) end
  local known = call('HMGET', auctions, MARKER, unpack(ids, 1, #places))
  if not known[1] then return end
  if must_sweep(campaign, values_sum / (1 + mu), known) then
    may_expire = may_expire - expire(campaign, now_ms, may_expire)
    known = call('HMGET', auctions, MARKER, unpack(ids, 1, #places))
  end

  local closed, day, account_day = why_closed(campaign), campaign.day, account and account.day or 0
  local placed, filled, taken, first_expiry_ms = {}, 0, 0, math.huge
  for i = 1, #places do
    local _, _, test, id, value, floor, hold_ms, segment_hash = request_at(places[i])
    local stored, reply = known[i + 1] or placed[id], nil
    if stored or closed then
      reply = stored and repeated(stored) or refusal(closed)
    else
      local status, amount, segment = price_bid(campaign, mu, taken, id, value, floor, segment_hash)
      local value_cpm = value / NANOS_PER_CPM
      if test == 1 or status == ACCOUNT_STALE then
        reply = pack(REPLY, status, amount, mu, 0, 0, 0)
      elseif status ~= PLACED then
        local outcome = pack(OUTCOME, now_ms / 1000, value_cpm, UNKNOWN, mu, UNKNOWN, UNKNOWN, NO_BID, segment, 0, UNKNOWN, 1)
        -- Traffic that a campaign turns down by itself is not the account's to buy.
        if status == ACCOUNT_EXHAUSTED then log_both(campaign, outcome) else log_outcomes(campaign, outcome) end
        reply = refusal(status)
      else
        if hold_ms == 0 then hold_ms = campaign.hold_ms end
        local hold = pack(HOLD, amount, mu, value_cpm, now_ms, hold_ms, day, account_day, segment)
        placed[id], filled, taken = hold, filled + 2, taken + amount
        holds[filled - 1], holds[filled] = id, hold
        deadlines[filled - 1], deadlines[filled] = deadline_digits(hold_ms), id
        first_expiry_ms = min(first_expiry_ms, now_ms + hold_ms)
        reply = pack(REPLY, PLACED, amount, mu, day, account_day, now_ms + hold_ms)
      end
    end
    replies[places[i]] = reply
    if taken > MOST_EXACT_SUM or taken > 0 and i == #places then
      credit_both(campaign, day, account_day, -taken)
      taken = 0
    end
  end
  if filled == 0 then return end
  call('HSET', auctions, unpack(holds, 1, filled))
  call('ZADD', KEYS[campaign.first_key + 3], unpack(deadlines, 1, filled))
  if first_expiry_ms < campaign.next_expiry_ms then set_next_expiry(campaign, first_expiry_ms) end
end

local places_by_key, missing = {}, refusal(MISSING)
for place = 1, #requests / REQUEST_BYTES do
  local first_key = unpack_from('<H', requests, (place - 1) * REQUEST_BYTES + 1)
  local places = places_by_key[first_key]
  if places then places[#places + 1] = place else places_by_key[first_key] = {place} end
  replies[place] = missing
end
for first_key = 1, #KEYS do
  local places = places_by_key[first_key]
  local campaign = places and open_campaign(first_key, select(2, request_at(places[1])) == 1)
  if campaign then bid(campaign, places) end
end
return {table.concat(replies), expired_count, due}
