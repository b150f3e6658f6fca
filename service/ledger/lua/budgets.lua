-- A budget is a campaign's or an account's ledger, opened for one script.
--
-- Invariant: the amount left of each limit is the limit, minus all that is spent and held on the
-- days of its window. `post` is the only function that moves money, and it keeps that so.
--
-- Nothing is written before `save_all`, so a script that refuses or fails has changed nothing.
local budgets = {}

local digits = require('digits')
local money = require('money')
local now_ms = require('now_ms')
local KeyPlace = require('codes.KeyPlace')
local Obstacle = require('codes.Obstacle')
local Limit = require('records.Limit')
local Terms = require('records.Terms')
local Today = require('records.Today')

local call, add = redis.call, money.add
local opened = {}  -- by ledger key, since campaigns in one call may share an account

-- Fields of the ledger's hash. A field that does not exist is false.

function budgets.get(budget, field)
  local value = budget.fields[field]
  if value == nil then
    value = call('HGET', budget.ledger, field)
    budget.fields[field] = value
  end
  return value
end

-- Reads many in one call, since calls cost more than all else here.
function budgets.fetch(budget, names)
  local fields = budget.fields
  for i, value in ipairs(call('HMGET', budget.ledger, unpack(names))) do
    if fields[names[i]] == nil then fields[names[i]] = value end
  end
end

function budgets.set(budget, field, value)
  budget.fields[field], budget.changed[#budget.changed + 1] = value, field
end

-- A field that holds a sum in digits, to be added to.
local function counter(budget, field)
  budget.counters = budget.counters or {}
  budget.counters[field] = budget.counters[field] or money.parse(budgets.get(budget, field) or '0')
  return budget.counters[field]
end

function budgets.count(budget, field, amount)
  add(counter(budget, field), amount, 1)
end

-- Money

-- The most that one more hold may take.
function budgets.left(budget)
  local left, limits = math.huge, budget.limits
  for i = 1, #limits do
    local own = money.number(limits[i].amount)
    if own < left then left = own end
  end
  return left
end

-- Adds `sign` × `amount` to what is 'held' or 'spent' on a day.
function budgets.post(budget, column, day, amount, sign)
  local limits = budget.limits
  for i = 1, #limits do
    local limit = limits[i]
    if limit.first_day <= day and day <= limit.last_day then add(limit.amount, amount, -sign) end
  end
  if day == budget.today.day then
    add(budget.today[column], amount, sign)
    budget.moved = true
  else
    add(counter(budget, column .. ':' .. digits(day)), amount, sign)
    add(counter(budget, 'earlier_' .. column), amount, sign)
  end
end

local function take_off(sum, budget, field)
  add(sum, (budget.counters or {})[field] or money.parse(budgets.get(budget, field) or '0'), -1)
end

-- Moves on to a day, if it is a new one, and puts these limits in force. Each covers that day.
function budgets.set_limits(budget, day, packed_limits)
  local today = budget.today
  if day ~= today.day then
    for _, column in ipairs({'spent', 'held'}) do
      budgets.count(budget, column .. ':' .. digits(today.day), today[column])
      budgets.count(budget, 'earlier_' .. column, today[column])
    end
    budgets.count(budget, 'wins:' .. digits(today.day), today.wins)
    today.day, today.spent, today.held, today.wins = day, {0, 0}, {0, 0}, 0
  end
  budget.limits, budget.moved = {}, true
  for at = 1, #packed_limits, Limit.size do
    local limit = Limit.unpack(packed_limits, at)
    for _, column in ipairs({'spent', 'held'}) do
      add(limit.amount, today[column], -1)
      if limit.first_day == 0 then
        take_off(limit.amount, budget, 'earlier_' .. column)
      else
        for past = limit.first_day, day - 1 do take_off(limit.amount, budget, column .. ':' .. digits(past)) end
      end
    end
    budget.limits[#budget.limits + 1] = limit
  end
end

-- Opening

-- Moves on to what the last step prepared, so that midnight needs no step.
local function roll(budget)
  budgets.fetch(budget, {'next_terms', 'next_allowance', 'next_day', 'next_limits', 'version'})
  local fields = budget.fields
  if not fields.next_terms then return end
  budget.terms = Terms.unpack(fields.next_terms)
  budgets.set_limits(budget, tonumber(fields.next_day), fields.next_limits)
  budgets.set(budget, 'terms', fields.next_terms)
  budgets.set(budget, 'allowance', fields.next_allowance)
  budgets.set(budget, 'next_terms', false)
  budgets.set(budget, 'version', digits(fields.version + 1))
end

function budgets.new(first_key, fields, today)
  local budget = {
    first_key = first_key, ledger = KEYS[first_key], fields = fields, changed = {}, today = today,
    limits = {}, terms = false, payers = false,
  }
  opened[budget.ledger] = budget
  return budget
end

-- `names` are more fields to read in the same call. Returns the budget, or nil and an obstacle.
function budgets.open(first_key, names)
  local budget = opened[KEYS[first_key]]
  if budget then return budget end
  local stored = call('HMGET', KEYS[first_key], 'terms', 'today', unpack(names))
  local terms, today = stored[1], stored[2]
  if not terms then return nil, Obstacle.MISSING end
  if not today then return nil, Obstacle.STALE end  -- of format 1: its step upgrades it
  local fields = {}
  for i = 1, #names do fields[names[i]] = stored[i + 2] end
  budget = budgets.new(first_key, fields, Today.unpack(today))
  budget.terms = Terms.unpack(terms)
  for at = Today.size + 1, #today, Limit.size do
    budget.limits[#budget.limits + 1] = Limit.unpack(today, at)
  end
  if now_ms >= budget.terms.valid_until_ms then roll(budget) end
  return budget
end

-- Its `payers` are the budgets that pay for its wins: itself, then its account if it has one.
function budgets.open_campaign(first_key, has_account, names)
  local campaign, obstacle = budgets.open(first_key, names)
  local account
  if campaign and has_account then account, obstacle = budgets.open(first_key + KeyPlace.ACCOUNT, {}) end
  if obstacle then return nil, obstacle end
  campaign.payers = {campaign, account}
  return campaign
end

-- Saving

function budgets.key(budget, place)
  return KEYS[budget.first_key + place]
end

-- Queues a member of the budget's sorted set of deadlines. A deadline of false removes it.
function budgets.set_deadline(budget, member, deadline)
  budget.deadlines = budget.deadlines or {}
  budget.deadlines[member] = deadline
end

-- Queues bytes for the budget's `outcomes` or `remembered`.
function budgets.append(budget, list, packed)
  local items = budget[list]
  if items then items[#items + 1] = packed else budget[list] = {packed} end
end

local function write_fields(budget)
  for field, sum in pairs(budget.counters or {}) do
    budgets.set(budget, field, money.number(sum) ~= 0 and money.digits(sum))
  end
  local changed, fields = budget.changed, budget.fields
  if #changed == 0 and not budget.moved then return end
  local today = Today.pack(budget.today)
  for i = 1, #budget.limits do today = today .. Limit.pack(budget.limits[i]) end
  local stored, deleted = {'today', today, nil, nil}, nil
  for i = 1, #changed do
    local field = changed[i]
    if fields[field] then
      local size = #stored
      stored[size + 1], stored[size + 2] = field, fields[field]
    else
      deleted = deleted or {}
      deleted[#deleted + 1] = field
    end
  end
  call('HSET', budget.ledger, unpack(stored))
  if deleted then call('HDEL', budget.ledger, unpack(deleted)) end
end

local function write_deadlines(budget)
  local added, removed = {}, {}
  for member, deadline in pairs(budget.deadlines) do
    if deadline then
      local size = #added
      added[size + 1], added[size + 2] = deadline, member
    else
      removed[#removed + 1] = member
    end
  end
  local key = budgets.key(budget, KeyPlace.DEADLINES)
  if added[1] then call('ZADD', key, unpack(added)) end
  if removed[1] then call('ZREM', key, unpack(removed)) end
end

-- Writes every opened budget. Returns the ledger keys of those whose pacing step is due.
function budgets.save_all()
  local due = {}
  for ledger, budget in pairs(opened) do
    write_fields(budget)
    if budget.deadlines then write_deadlines(budget) end
    if budget.remembered then
      call('RPUSH', budgets.key(budget, KeyPlace.REMEMBERED), unpack(budget.remembered))
    end
    local terms, outcome_bytes = budget.terms, 0
    if budget.outcomes then
      outcome_bytes = call('APPEND', budgets.key(budget, KeyPlace.OUTCOMES), table.concat(budget.outcomes))
    end
    if terms and (now_ms >= terms.step_at_ms or outcome_bytes >= terms.step_at_outcome_bytes
        or money.number(budget.today.spent) >= terms.step_at_day_spent) then
      due[#due + 1] = ledger
    end
  end
  return due
end

return budgets
