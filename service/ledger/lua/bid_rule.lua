-- From an impression's worth to a first-price bid. The twin of pacing_core/pacing/bid_rule.py, which
-- describes the shading table.
local bid_rule = {}

local budgets = require('budgets')
local digits = require('digits')

local NANOS_PER_CPM = 1e6

-- The number of a named segment. Names beyond the most allowed share the campaign's 0.
function bid_rule.segment(campaign, name_hash, most_segments)
  if name_hash == 0 then return 0 end
  local field = 'segment:' .. digits(name_hash)
  if not budgets.get(campaign, field) then
    local count = tonumber(budgets.get(campaign, 'segments')) or 0
    if count >= most_segments then return 0 end
    budgets.set(campaign, 'segments', digits(count + 1))
    budgets.set(campaign, field, digits(count + 1))
  end
  return tonumber(campaign.fields[field])
end

-- Never more than `worth`, which is above 0. `draw` is uniform in [0, 1).
function bid_rule.shade(campaign, segment, worth, draw)
  local shading = segment > 0 and budgets.get(campaign, 'shading:' .. digits(segment))
    or budgets.get(campaign, 'shading:0')
  if not shading then return math.floor(worth / 2) end
  local origin, rung, entry, explore, low, high, first = struct.unpack('<dddfff', shading)
  local place = math.floor((math.log(worth / NANOS_PER_CPM) - origin) / entry + 0.5)
  if not (place >= 0) then return math.floor(worth / 2) end
  local choice = struct.unpack('<H', shading, math.min(first + 2 * place, #shading - 1))
  local log_bid = origin + rung * choice
  if draw < explore then log_bid = log_bid + low + (high - low) * draw / explore end
  local bid = math.floor(math.exp(log_bid) * NANOS_PER_CPM)
  return bid < worth and bid or worth
end

return bid_rule
