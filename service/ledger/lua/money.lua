-- Exact sums of nanos, of any size. Lua's numbers are exact only up to 9e15, which one price never
-- passes, so a sum is a table {high, low} that stands for high × 1e15 + low, with 0 <= low < 1e15.
local money = {}

local BASE, floor = 1e15, math.floor

-- Adds an amount, which is a number or a sum, `sign` times. Refuses NaN and infinity.
function money.add(sum, amount, sign)
  local high, low = sum[1], sum[2]
  if type(amount) == 'table' then
    high, amount = high + sign * amount[1], amount[2]
  elseif not (amount > -8 * BASE and amount < 8 * BASE) then
    error('not an amount of money: ' .. tostring(amount))
  end
  low = low + sign * amount
  if low < 0 or low >= BASE then
    local carry = floor(low / BASE)
    high, low = high + carry, low - carry * BASE
  end
  sum[1], sum[2] = high, low
  return sum
end

-- Exact whenever the sum is small enough for a comparison with a price to matter.
function money.number(sum)
  return sum[1] * BASE + sum[2]
end

function money.parse(text)
  local minus, digits = string.match(text, '^(%-?)(%d+)$')
  local size = {tonumber(string.sub(digits, 1, -16)) or 0, tonumber(string.sub(digits, -15))}
  return money.add({0, 0}, size, minus == '' and 1 or -1)
end

function money.digits(sum)
  if sum[1] < 0 then return '-' .. money.digits(money.add({0, 0}, sum, -1)) end
  return sum[1] == 0 and string.format('%d', sum[2]) or string.format('%d%015d', sum[1], sum[2])
end

return money
