-- Opens what format 2 stored.
local format_2 = {}

local ImpressionStage = require('codes.ImpressionStage')
local Obstacle = require('codes.Obstacle')
local PricedBy = require('codes.PricedBy')
local Limit = require('records.Limit')
local Terms = require('records.Terms')
local Today = require('records.Today')

local HOLD, EXTRAS, LIMIT_BYTES = '<BI7fI7fI6I4BBBc0Bc0', '<ddc12Bf', 24

-- Format 3 only added to the ends of these records.
local function padded(packed, size)
  return packed .. string.rep('\0', size - #packed)
end

-- For a ledger that has no terms of this format. Returns an obstacle if it cannot be upgraded here.
-- The terms move to another field, so a worker of format 2 that still runs finds the ledger missing.
function format_2.upgrade(ledger)
  local old_terms, old_today, old_limits, settings =
    unpack(redis.call('HMGET', ledger, 'terms', 'today', 'limits', 'settings'))
  if not old_terms then return Obstacle.MISSING end
  if not old_today then return Obstacle.STALE end  -- of format 1: its step upgrades it

  local terms, today = Terms.unpack(padded(old_terms, Terms.size)), Today.unpack(padded(old_today, Today.size))
  terms.currency, terms.max_click_price, terms.draw_factor = string.match(settings, '"currency":"(...)"'), math.huge, 1
  -- Until the next step, the day's share of a longer budget is a limit like any other.
  today.click_ceiling_high, today.click_ceiling_low = today.ceiling_high, today.ceiling_low
  local limits = ''
  for at = 1, #old_limits, LIMIT_BYTES do
    limits = limits .. padded(string.sub(old_limits, at, at + LIMIT_BYTES - 1), Limit.size)
  end
  redis.call('HSET', ledger, 'bid_terms', Terms.pack(terms), 'today', Today.pack(today), 'limits', limits)
  redis.call('HDEL', ledger, 'terms', 'next_terms', 'next_allowance', 'next_day', 'next_limits')
end

-- Its `bid` was the price, in a sale and once it was shown.
function format_2.impression(record, extras)
  local stage, bid, mu, held, value_cpm, bid_at_ms, hold_ms, segment, auction, days, old_extras =
    struct.unpack(HOLD, record)
  local day, account_day = struct.unpack('<I4I4', padded(days, 8))
  local is_shown, sale_bid, _ = stage == ImpressionStage.FORMAT_2_SHOWN, 0, nil
  if old_extras ~= '' then
    sale_bid, extras.click_rate, extras.user, _, extras.value_scale = struct.unpack(EXTRAS, old_extras)
  end
  if sale_bid > 0 or is_shown then extras.price = bid end
  if sale_bid > 0 then extras.priced_by, extras.to_beat = PricedBy.SALE, -1 end
  if extras.click_rate > 0 then extras.click_price = require('cost').per_click(bid, extras.click_rate) end
  return {
    stage = is_shown and ImpressionStage.SHOWN or ImpressionStage.HELD, bid = math.max(sale_bid, bid), mu = mu,
    held = held, value_cpm = value_cpm, bid_at_ms = bid_at_ms, hold_ms = hold_ms, segment = segment, auction = auction,
    day = day, account_day = account_day, has_urls = 0, extras = extras,
  }
end

return format_2
