-- Frequency caps: limits that count one user's impressions. Open bids count too, as holds do.
local users = {}

local now_ms = require('now_ms')
local ImpressionStage = require('codes.ImpressionStage')
local Cap = require('records.Cap')
local Seen = require('records.Seen')

local pack_record, unpack_record = struct.pack, struct.unpack

-- How many more impressions the user may get now.
function users.places(caps, record)
  local least = math.huge
  for cap_at = 1, #caps, Cap.size do
    local impressions, window_ms = unpack_record(Cap.format, caps, cap_at)
    for at = 2, record and #record or 0, Seen.size do
      local at_ms, is_open = unpack_record(Seen.format, record, at)
      if at_ms > (is_open == 1 and now_ms or now_ms - window_ms) then impressions = impressions - 1 end
    end
    if impressions < least then least = impressions end
  end
  return least
end

-- Takes out one open bid whose hold ends at `closed_ms`, if given, and all that counts no more. Adds
-- one, if `new_ms` is given. Returns the new record and when it can go, or false twice.
function users.update(caps, record, closed_ms, new_ms, is_new_open)
  local longest_ms, kept, until_ms = 0, string.char(ImpressionStage.USER), 0
  for cap_at = 1, #caps, Cap.size do
    local _, window_ms = unpack_record(Cap.format, caps, cap_at)
    if window_ms > longest_ms then longest_ms = window_ms end
  end
  record = (record or kept) .. (new_ms and pack_record(Seen.format, new_ms, is_new_open and 1 or 0) or '')
  for at = 2, #record, Seen.size do
    local at_ms, is_open = unpack_record(Seen.format, record, at)
    local ends_ms = is_open == 1 and at_ms or at_ms + longest_ms
    if is_open == 1 and at_ms == closed_ms then
      closed_ms = nil
    elseif ends_ms > now_ms then
      kept = kept .. string.sub(record, at, at + Seen.size - 1)
      if ends_ms > until_ms then until_ms = ends_ms end
    end
  end
  return until_ms > 0 and kept, until_ms > 0 and until_ms
end

-- Stores such an update in an opened campaign. Returns when the user can be forgotten, or false.
function users.tell(campaign, user, closed_ms, won_ms)
  local budgets = require('budgets')
  local caps, record, until_ms = budgets.get(campaign, 'caps'), false, false
  if caps then record, until_ms = users.update(caps, budgets.get(campaign, user), closed_ms, won_ms) end
  budgets.set(campaign, user, record)
  budgets.set_deadline(campaign, user, until_ms and require('digits')(until_ms))
  if until_ms and until_ms < campaign.today.next_expiry_ms then
    require('payers').set_next_expiry(campaign, until_ms)
  end
  return until_ms
end

return users
