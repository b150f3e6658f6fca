-- Takes a ledger of format 1 one stage further: see ledger/upgrade.py. Safe to repeat, on any host.
-- Returns 'done', 'again', or 'frozen' once only `new_fields` are lacking.
local ledger, outcomes = KEYS[1], KEYS[2]
local old_auctions = KEYS[3]  -- a campaign's holds and wins, which now lie in the ledger itself
local is_campaign, has_account = ARGV[2] == 'campaign', ARGV[3] == '1'
local most_to_move = ARGV[4]
local auction_type = tonumber(ARGV[5])
local new_outcomes, first_new_field = ARGV[6], 7  -- pairs of a field and its value; '' deletes it

local ImpressionStage = require('codes.ImpressionStage')
local Hold = require('records.Hold')
local Win = require('records.Win')

local OLD_WIN, OLD_WIN_BYTES, OLD_HOLD, OLD_MARKER = '<I7f', 11, '<I7ffI6I4I3I3B', 'pacer'
local call = redis.call

local function upgraded(record)
  if #record == OLD_WIN_BYTES then
    local bid, mu = struct.unpack(OLD_WIN, record)
    return Win.pack({stage = ImpressionStage.WON, bid = bid, mu = mu})
  end
  local bid, mu, value_cpm, bid_at_ms, hold_ms, day, account_day, segment = struct.unpack(OLD_HOLD, record)
  if mu ~= mu then return nil end  -- a bid of NaN, which held nothing
  return Hold.pack({
    stage = ImpressionStage.HELD, bid = bid, mu = mu, held = bid, value_cpm = value_cpm,
    bid_at_ms = bid_at_ms, hold_ms = hold_ms, segment = segment, auction = auction_type,
    day = day, account_day = has_account and account_day or 0, has_urls = 0,
  })
end

local terms, today, day_left, frozen_day_left = unpack(
  call('HMGET', ledger, 'terms', 'today', 'day_left', 'frozen_day_left'))
if today or not terms then return 'done' end

if not frozen_day_left then
  if not day_left or is_campaign and call('HEXISTS', old_auctions, OLD_MARKER) == 0 then
    call('HDEL', ledger, 'terms')  -- it was lost before, and stays so
    return 'done'
  end
  -- Format 1's scripts take a ledger with no `day_left` for missing, and leave it alone.
  call('HSET', ledger, 'frozen_day_left', day_left)
  call('HDEL', ledger, 'day_left')
  call('HINCRBY', ledger, 'version', 1)
  return 'again'
end

local records = call('HRANDFIELD', old_auctions, most_to_move, 'WITHVALUES')
if records[1] then
  local ids, moved = {}, {'frozen_day_left', frozen_day_left}
  for i = 1, #records, 2 do
    ids[#ids + 1] = records[i]
    local record = records[i] ~= OLD_MARKER and upgraded(records[i + 1])
    if record then moved[#moved + 1], moved[#moved + 2] = records[i], record end
  end
  call('HSET', ledger, unpack(moved))
  call('HDEL', old_auctions, unpack(ids))
  return 'again'
end

if not ARGV[first_new_field] then return 'frozen' end
call('SET', outcomes, new_outcomes)
for i = first_new_field, #ARGV, 2 do
  if ARGV[i + 1] == '' then call('HDEL', ledger, ARGV[i]) else call('HSET', ledger, ARGV[i], ARGV[i + 1]) end
end
return 'done'
