-- From an impression's worth to a first-price bid. The twin of pacing_core/pacing/bid_rule.py, which
-- describes the shading table.
local bid_rule = {}

local NANOS_PER_CPM = 1e6
local call, floor = redis.call, math.floor

-- Returns a named segment's number, and its table if it has one. Names beyond the most allowed
-- share the campaign's, as segment 0.
local function segment_of(ledger, name_hash, most_segments)
  local field = 'segment:' .. require('digits')(name_hash)
  local segment = call('HGET', ledger, field)
  if not segment then
    if (tonumber(call('HGET', ledger, 'segments')) or 0) >= most_segments then return 0 end
    segment = tostring(call('HINCRBY', ledger, 'segments', 1))
    call('HSET', ledger, field, segment)
  end
  return tonumber(segment), call('HGET', ledger, 'shading:' .. segment)
end

-- Never more than `worth`, which is above 0. `draw` is uniform in [0, 1).
function bid_rule.shade(shading, worth, draw)
  if not shading then return floor(worth / 2) end
  local origin, rung, entry, explore, low, high, first = struct.unpack('<dddfff', shading)
  local place = floor((math.log(worth / NANOS_PER_CPM) - origin) / entry + 0.5)
  if not (place >= 0) then return floor(worth / 2) end
  local choice = struct.unpack('<H', shading, math.min(first + 2 * place, #shading - 1))
  local log_bid = origin + rung * choice
  if draw < explore then log_bid = log_bid + low + (high - low) * draw / explore end
  local bid = floor(math.exp(log_bid) * NANOS_PER_CPM)
  return bid < worth and bid or worth
end

-- Uniform in [0, 1), and the same for each ad of a campaign in one auction.
function bid_rule.draw(terms, id)
  return struct.unpack('<I4', id) * terms.draw_factor % 2 ^ 32 / 2 ^ 32
end

-- The shaded cost, raised to `least` as far as the impression is worth it. Also returns its segment.
function bid_rule.first_price(campaign, id, worth, least, segment_hash, most_segments)
  local ledger, segment, shading = KEYS[campaign.first_key], 0, nil
  if segment_hash > 0 then segment, shading = segment_of(ledger, segment_hash, most_segments) end
  campaign.shading = campaign.shading or not shading and call('HGET', ledger, 'shading:0')
  local shaded = bid_rule.shade(shading or campaign.shading, worth - worth % 1, bid_rule.draw(campaign.terms, id))
  return shaded >= least and shaded or math.min(worth, least), segment
end

return bid_rule
