-- Works out the most that a budget may spend and hold today.
--
-- A limit caps what is spent and held in a window of days, and every limit's window has today in it.
-- So today may use what the tightest limit has left after the earlier days: its ceiling. Clicks have a
-- ceiling of their own, which leaves out the day's share of a longer budget and what is held for other clicks.
local budgets = require('budgets')
local digits = require('digits')
local money = require('money')
local Limit = require('records.Limit')

local NO_LIMIT_HIGH = 1e9  -- as records.NO_LIMIT
local add = money.add

-- The sum of a column over the days of a limit's window before today.
local function earlier(budget, column, limit)
  local all, names = budgets.counter(budget, 'earlier_' .. column), {}
  if limit.first_day == 0 or column ~= 'spent' and money.number(all[1], all[2]) == 0 then return all[1], all[2] end
  for day = limit.first_day, budget.today.day - 1 do names[#names + 1] = column .. ':' .. digits(day) end
  if names[1] then budgets.fetch(budget, names) end
  local high, low = 0, 0
  for _, name in ipairs(names) do
    local sum = budgets.counter(budget, name)
    high, low = add(high + sum[1], low, sum[2])
  end
  return high, low
end

local function least(high, low, other_high, other_low)
  if money.number(other_high - high, other_low - low) < 0 then return other_high, other_low end
  return high, low
end

return function(budget)
  budgets.fetch(budget, {'limits', 'earlier_spent', 'earlier_held', 'earlier_held_for_clicks'})
  local today, limits = budget.today, budget.fields.limits or ''
  today.ceiling_high, today.ceiling_low = NO_LIMIT_HIGH, 0
  today.click_ceiling_high, today.click_ceiling_low = NO_LIMIT_HIGH, 0
  for at = 1, #limits, Limit.size do
    local limit = Limit.unpack(limits, at)
    local spent_high, spent_low = earlier(budget, 'spent', limit)
    local held_high, held_low = earlier(budget, 'held', limit)
    local high, low = add(limit.amount_high - spent_high - held_high, limit.amount_low - spent_low, -held_low)
    today.ceiling_high, today.ceiling_low = least(today.ceiling_high, today.ceiling_low, high, low)
    if limit.is_share == 0 then
      local guessed_high, guessed_low = earlier(budget, 'held_for_clicks', limit)
      today.click_ceiling_high, today.click_ceiling_low =
        least(today.click_ceiling_high, today.click_ceiling_low, add(high + guessed_high, low, guessed_low))
    end
  end
  budget.ceilings_are_old = nil
end
