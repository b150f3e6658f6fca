-- Moves a budget whose terms have run out on through the turns that its last step prepared, so that
-- midnight needs no step.
local budgets = require('budgets')
local digits = require('digits')
local money = require('money')
local now_ms = require('now_ms')
local Terms = require('records.Terms')
local Turn = require('records.Turn')

return function(budget)
  budgets.fetch(budget, {'turns', 'next_terms', 'version'})
  local fields = budget.fields
  local turns, at = fields.turns, 1
  local turn, limits_at
  if not turns then return end
  repeat
    turn, limits_at = Turn.unpack(turns, at), at + Turn.size
    at = limits_at + turn.limits_bytes + turn.allowance_bytes
  until now_ms < turn.valid_until_ms or at > #turns

  local is_new_day = turn.day ~= budget.today.day
  local allowance_at = limits_at + turn.limits_bytes
  if is_new_day and turn.is_share == 1 then
    -- Spend that no step has seen makes the day's share, its last limit, too high. A little can wait for
    -- the step that falls due now, since the user's own limits hold meanwhile.
    local Limit = require('records.Limit')
    local share = Limit.unpack(turns, allowance_at - Limit.size)
    local unseen = money.number(budget.today.spent_high, budget.today.spent_low) - budget.step_at_day_spent
    if unseen >= money.number(share.amount_high, share.amount_low) / 4 then return end
  end
  local terms = Terms.unpack(is_new_day and fields.next_terms or budget.packed_terms)
  terms.valid_until_ms, terms.closed = turn.valid_until_ms, turn.closed
  if is_new_day then terms.step_at_ms = math.min(terms.step_at_ms, now_ms) end
  budgets.take_terms(budget, Terms.pack(terms))
  budgets.set_limits(budget, turn.day, string.sub(turns, limits_at, allowance_at - 1))
  budgets.set(budget, 'bid_terms', budget.packed_terms)
  budgets.set(budget, 'allowance', string.sub(turns, allowance_at, at - 1))
  budgets.set(budget, 'turns', at <= #turns and string.sub(turns, at))
  budgets.set(budget, 'version', digits(fields.version + 1))
end
