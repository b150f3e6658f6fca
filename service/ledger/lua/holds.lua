-- Ends the holds, and forgets the capped users, that are past their time.
local holds = {}

local budgets = require('budgets')
local digits = require('digits')
local now_ms = require('now_ms')
local ImpressionStage = require('codes.ImpressionStage')
local KeyPlace = require('codes.KeyPlace')

holds.expired = 0  -- open bids, by this script

-- For a field of the ledger that has been read. Does nothing to an impression whose hold lasts.
function holds.expire(campaign, id)
  local impression = require('impressions').unpack(campaign.fields[id])
  local is_held = impression and (impression.stage == ImpressionStage.HELD or impression.held > 0)
  if not is_held or now_ms < impression.bid_at_ms + impression.hold_ms then return end
  if require('life').expire(campaign, id, impression) then holds.expired = holds.expired + 1 end
end

-- Ends at most `most`, and returns how many. It goes by the stored deadlines, so it must come before
-- any is added.
function holds.sweep(campaign, most)
  local deadlines = budgets.key(campaign, KeyPlace.DEADLINES)
  local ids = redis.call('ZRANGE', deadlines, '-inf', digits(now_ms), 'BYSCORE', 'LIMIT', 0, most)
  if ids[1] then budgets.fetch(campaign, ids) end
  local next_ms = tonumber(redis.call('ZRANGE', deadlines, #ids, #ids, 'WITHSCORES')[2]) or math.huge
  for _, id in ipairs(ids) do
    local record = campaign.fields[id]
    budgets.set_deadline(campaign, id, false)
    if record and string.byte(record) == ImpressionStage.USER then
      -- Its caps may have been lengthened since this deadline was set.
      next_ms = math.min(next_ms, require('users').tell(campaign, id) or math.huge)
    else
      holds.expire(campaign, id)
    end
  end
  require('payers').set_next_expiry(campaign, next_ms)
  return #ids
end

return holds
