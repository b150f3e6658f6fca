-- Exact sums of nanos, of any size. Lua's numbers are exact only up to 9e15, which one price never
-- passes, so a sum has two parts: high × 1e15 + low, with 0 <= low < 1e15.
local money = {}

local BASE = 1e15
money.BASE = BASE
money.MOST = 2e15  -- of one bid or click

-- Returns the parts of the new sum. Refuses NaN and infinity.
function money.add(high, low, amount)
  low = low + amount
  if low >= 0 and low < BASE then return high, low end
  if not (low > -8 * BASE and low < 8 * BASE) then error('not an amount of money: ' .. tostring(amount)) end
  local carry = math.floor(low / BASE)
  return high + carry, low - carry * BASE
end

-- Exact whenever the sum is small enough for a comparison with a price to matter.
function money.number(high, low)
  return high * BASE + low
end

function money.parse(text)
  local minus, digits = string.match(text, '^(%-?)(%d+)$')
  local sign = minus == '' and 1 or -1
  return money.add(sign * (tonumber(string.sub(digits, 1, -16)) or 0), 0, sign * string.sub(digits, -15))
end

function money.digits(high, low)
  if high < 0 then return '-' .. money.digits(money.add(-high, 0, -low)) end
  return high == 0 and string.format('%d', low) or string.format('%d%015d', high, low)
end

return money
