-- Frequency caps: limits that count one user's impressions. Open bids count too, as holds do.
local users = {}

local now_ms = require('now_ms')
local AuctionStage = require('codes.AuctionStage')
local Cap = require('records.Cap')
local Impression = require('records.Impression')

local pack_record, unpack_record = struct.pack, struct.unpack

users.NONE = string.rep('\0', 12)

function users.is_capped(caps, record)
  for cap_at = 1, record and #caps or 0, Cap.size do
    local impressions, window_ms = unpack_record(Cap.format, caps, cap_at)
    for at = 2, #record, Impression.size do
      local at_ms, is_open = unpack_record(Impression.format, record, at)
      if at_ms > (is_open == 1 and now_ms or now_ms - window_ms) then impressions = impressions - 1 end
    end
    if impressions <= 0 then return true end
  end
  return false
end

-- Takes out one open bid whose hold ends at `closed_ms`, if given, and all that counts no more. Adds
-- an Impression, if `new_ms` is given. Returns the new record and when it can go, or false twice.
function users.update(caps, record, closed_ms, new_ms, is_new_open)
  local longest_ms, kept, until_ms = 0, string.char(AuctionStage.USER), 0
  for cap_at = 1, #caps, Cap.size do
    local _, window_ms = unpack_record(Cap.format, caps, cap_at)
    if window_ms > longest_ms then longest_ms = window_ms end
  end
  record = (record or kept) .. (new_ms and pack_record(Impression.format, new_ms, is_new_open and 1 or 0) or '')
  for at = 2, #record, Impression.size do
    local at_ms, is_open = unpack_record(Impression.format, record, at)
    local ends_ms = is_open == 1 and at_ms or at_ms + longest_ms
    if is_open == 1 and at_ms == closed_ms then
      closed_ms = nil
    elseif ends_ms > now_ms then
      kept = kept .. string.sub(record, at, at + Impression.size - 1)
      if ends_ms > until_ms then until_ms = ends_ms end
    end
  end
  return until_ms > 0 and kept, until_ms > 0 and until_ms
end

return users
