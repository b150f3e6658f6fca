-- The first-price bid for an auction worth worth_cpm, never more than that. The twin of `shade` in
-- pacing_core/pacing/bid_rule.py, which describes the table.
-- shading: the packed table; draw: uniform in [0, 1). Returns a CPM.
local function shade(shading, worth_cpm, draw)
  if worth_cpm <= 0 then return 0 end
  local origin, rung, entry, explore, low, high, first = struct.unpack('<dddfff', shading)
  local place = math.floor((math.log(worth_cpm) - origin) / entry + 0.5)
  if place < 0 then return worth_cpm * 0.5 end
  local choice = struct.unpack('<H', shading, math.min(first + 2 * place, #shading - 1))
  local log_bid = origin + rung * choice
  if draw < explore then log_bid = log_bid + low + (high - low) * draw / explore end
  return math.min(math.exp(log_bid), worth_cpm)
end
