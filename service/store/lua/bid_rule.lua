-- The first-price bid for an auction worth worth_cpm, never more than that. The twin of `shade` in
-- pacing_core/pacing/bid_rule.py, which describes the table.
-- shading: the packed table; draw: uniform in [0, 1). Returns a CPM.
local function shade(shading, worth_cpm, draw)
  if worth_cpm <= 0 then return 0 end
  local origin, rung, explore, low, high, first = struct.unpack('<ddfff', shading)
  local place = math.floor((math.log(worth_cpm) - origin) / rung + 0.5)
  if place < 0 then return worth_cpm * 0.5 end
  local log_bid = origin + rung * string.byte(shading, math.min(first + place, #shading))
  if draw < explore then log_bid = log_bid + low + (high - low) * draw / explore end
  return math.min(math.exp(log_bid), worth_cpm)
end
