-- Books wins and releases losses, each once. Returns {replies, 0, ledgers due a step}.
-- KEYS: campaigns' keys with remembered, as in ledger.lua
-- ARGV[2]: the notices; ARGV[3]: remember_ms
-- A price below zero is unknown. The last four fields come from a signed URL, else they are 0.
local NOTICE = '<HBBc12dddI4I4d'  -- key, has account, won, id, price, min to win, bid, day, account's day, valid_until_ms
local NOTICE_BYTES = 56
local REPLY = '<BB'  -- status, what was odd about the price
-- As in auctions/statuses.py.
local BOOKED, RELEASED, DUPLICATE, BOOKED_LATE, URL_EXPIRED, FULL = 0, 1, 2, 3, 4, 5
local MISSING, STALE, ACCOUNT_STALE = 100, 101, 102
local USUAL, OVER_BID, CAPPED, ESTIMATED = 0, 1, 2, 3
local MOST_SPENT = 9.1e18  -- beyond this a 64-bit balance would overflow

local notices, remember_ms = ARGV[2], ARGV[3] + 0

local function as_cpm(nanos)
  return nanos < 0 and UNKNOWN or nanos / NANOS_PER_CPM
end

local function book(budget, day, held, price, late, odd)
  post(budget, day, held - price, price, 1)
  if late then count(budget.ledger, 'late_wins:' .. digits(day), 1) end
  if odd == ESTIMATED then
    count(budget.ledger, 'estimated_wins:' .. digits(day), 1)
    count(budget.ledger, 'estimated_spend:' .. digits(day), price)
  end
end

local function is_full(budget, price)
  if not budget then return false end
  local _, recent_spend = read_recent(budget.recent)
  return (call('HGET', budget.ledger, 'spent') or 0) + recent_spend + price > MOST_SPENT
end

local function settle(first_key, has_account, won, id, price, min_to_win, bid, day, account_day, valid_until_ms)
  local campaign = open_campaign(first_key, has_account == 1)
  if not campaign then return MISSING, USUAL end
  local auctions, account, signed = KEYS[first_key + 2], campaign.account, bid > 0
  local known = call('HMGET', auctions, MARKER, id)
  if not known[1] then return MISSING, USUAL end
  if signed and now_ms >= valid_until_ms then return URL_EXPIRED, USUAL end
  local hold = known[2]
  if hold and #hold == BID_BYTES then
    -- A write, so that waiting for replicas also covers the booking that this repeats.
    call('HINCRBY', campaign.ledger, 'duplicates', '1')
    return DUPLICATE, USUAL
  end
  if not hold and won == 0 then return DUPLICATE, USUAL end

  local held, mu, value_cpm, bid_at_ms, hold_ms, segment = 0, campaign.mu, UNKNOWN, now_ms, 0, 0
  if hold then
    held, mu, value_cpm, bid_at_ms, hold_ms, day, account_day, segment = unpack_from(HOLD, hold)
    if not signed then bid = held end
  elseif not signed then
    if campaign.stale then return STALE, USUAL end
    if account and account.stale then return ACCOUNT_STALE, USUAL end
    day, account_day = campaign.day, account and account.day or 0
  end
  local late, odd, kind = now_ms >= bid_at_ms + hold_ms, USUAL, LOST

  if won == 0 then
    credit_both(campaign, day, account_day, held)
    call('HDEL', auctions, id)
  else
    if price < 0 then
      price, odd = bid, ESTIMATED
    elseif price > bid and signed then
      price, odd = bid, CAPPED
    elseif price > bid and hold then
      odd = OVER_BID
    end
    if price > held and (is_full(campaign, price) or is_full(account, price)) then return FULL, USUAL end
    kind = hold and WON or LATE
    book(campaign, day, held, price, late, odd)
    if account then book(account, account_day, held, price, late, odd) end
    -- Remembered for as long as any URL of this bid is valid.
    local forget_at_ms = math.max(math.max(now_ms, bid_at_ms + hold_ms) + remember_ms, valid_until_ms)
    call('HSET', auctions, id, pack(BID, bid, mu))
    call('RPUSH', remembered_key(campaign), id .. pack('<I6', forget_at_ms))
  end
  if hold then call('ZREM', KEYS[first_key + 3], id) end
  log_both(campaign, pack(
    OUTCOME, bid_at_ms / 1000, value_cpm, hold and as_cpm(held) or UNKNOWN, mu, as_cpm(price),
    as_cpm(min_to_win), kind, segment, 0, UNKNOWN, 1))
  return won == 0 and RELEASED or late and BOOKED_LATE or BOOKED, odd
end

local replies = {}
for i = 1, #notices / NOTICE_BYTES do
  replies[i] = pack(REPLY, settle(unpack_from(NOTICE, notices, (i - 1) * NOTICE_BYTES + 1)))
end
return {table.concat(replies), expired_count, due}
