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
local EXPIRY_GRACE_MS = 250  -- bounds how often a short account asks for a sweep

local requests = ARGV[2]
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

-- Returns the status, the amount, the dual price and the segment.
local function price_bid(campaign, id, value, floor, segment_hash)
  local account, mu, segment = campaign.account, campaign.mu, 0
  -- A step stores the whole multiplier that its own budget needs, so the tighter budget decides.
  if account then mu = math.max(mu, account.mu + math.min(mu, 0)) end
  local amount = math.floor(value / (1 + mu))
  if campaign.participation < 1 or campaign.shading then
    local draw = unpack_from('<I4', id) / 2 ^ 32
    if draw >= campaign.participation then return THROTTLED, 0, mu, segment end
    if campaign.shading and amount > 0 then
      local shading = campaign.shading
      if segment_hash > 0 then segment, shading = find_segment(campaign, segment_hash) end
      local shaded = math.floor(shade(shading, amount / NANOS_PER_CPM, draw) * NANOS_PER_CPM)
      amount = math.min(amount, math.max(shaded, floor))
    end
  end
  if amount > campaign.max_bid then amount = campaign.max_bid end

  local least = floor > 1 and floor or 1
  local left = math.min(campaign.day_left, campaign.total_left)
  if left < 1 or (left < least and amount >= least) then return EXHAUSTED, 0, mu, segment end
  if amount < least then return floor > 0 and BELOW_FLOOR or NO_VALUE, 0, mu, segment end
  if amount > left then amount = left end
  if account then
    left = math.min(account.day_left, account.total_left)
    if amount > left then
      -- A quiet sibling may be sitting on expired holds, and its keys are not ours to touch.
      if call('ZCOUNT', KEYS[account.first_key + 2], '-inf', now_ms - EXPIRY_GRACE_MS) > 0 then
        return ACCOUNT_STALE
      end
      if left < least then return ACCOUNT_EXHAUSTED, 0, mu, segment end
      amount = left
    end
  end
  return PLACED, amount, mu, segment
end

local function bid(first_key, has_account, test, id, value, floor, hold_ms, segment_hash)
  local campaign = open_campaign(first_key, has_account == 1)
  if not campaign then return refusal(MISSING) end
  if campaign.next_expiry_ms <= now_ms and may_expire > 0 then
    may_expire = may_expire - expire(campaign, now_ms, may_expire)
  end
  local auctions, account = KEYS[first_key + 2], campaign.account
  local known = call('HMGET', auctions, MARKER, id)
  if not known[1] then return refusal(MISSING) end
  if known[2] and #known[2] == BID_BYTES then
    local amount, mu = unpack_from(BID, known[2])
    return pack(REPLY, amount > 0 and PLACED or SETTLED, amount, mu, 0, 0, 0)
  elseif known[2] then
    local amount, mu, _, bid_at_ms, held_ms, day, account_day = unpack_from(HOLD, known[2])
    return pack(REPLY, PLACED, amount, mu, day, account_day, bid_at_ms + held_ms)
  end

  if campaign.stale then return refusal(STALE) end
  if campaign.closed > 0 then return refusal(campaign.closed) end
  if account and account.stale then return refusal(ACCOUNT_STALE) end
  if account and account.closed > 0 then return refusal(ACCOUNT_CLOSED) end

  local status, amount, mu, segment = price_bid(campaign, id, value, floor, segment_hash)
  if status == ACCOUNT_STALE then return refusal(status) end
  if test == 1 then return pack(REPLY, status, amount, mu, 0, 0, 0) end
  local value_cpm = value / NANOS_PER_CPM
  if status ~= PLACED then
    local outcome = pack(OUTCOME, now_ms / 1000, value_cpm, UNKNOWN, mu, UNKNOWN, UNKNOWN, NO_BID, segment)
    -- Traffic that a campaign turns down by itself is not the account's to buy.
    if status == ACCOUNT_EXHAUSTED then log_both(campaign, outcome) else log_outcomes(campaign, outcome) end
    return refusal(status)
  end

  if hold_ms == 0 then hold_ms = campaign.hold_ms end
  local expires_at_ms, day, account_day = now_ms + hold_ms, campaign.day, account and account.day or 0
  credit_both(campaign, day, account_day, -amount)
  call('HSET', auctions, id, pack(HOLD, amount, mu, value_cpm, now_ms, hold_ms, day, account_day, segment))
  call('ZADD', KEYS[first_key + 3], digits(expires_at_ms), id)
  if expires_at_ms < campaign.next_expiry_ms then set_next_expiry(campaign, expires_at_ms) end
  return pack(REPLY, PLACED, amount, mu, day, account_day, expires_at_ms)
end

local replies = {}
for i = 1, #requests / REQUEST_BYTES do
  replies[i] = bid(unpack_from(REQUEST, requests, (i - 1) * REQUEST_BYTES + 1))
end
return {table.concat(replies), expired_count, due}
