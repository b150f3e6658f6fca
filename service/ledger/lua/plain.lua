-- The Extras of an impression that stores none. All such share them, so they are never changed.
local PricedBy = require('codes.PricedBy')

return {
  value_scale = 1, priced_by = PricedBy.EXCHANGE, awaits_price = 0, price = 0, click_rate = 0, click_price = 0,
  user = string.rep('\0', 12), fee_rate = 0, fee = 0,
}
