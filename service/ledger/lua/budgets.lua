-- A budget is a campaign's or an account's ledger, opened for one script.
--
-- hold.lua reserves money by itself. All other money moves by `post`, which has today's ceilings worked
-- out anew whenever an earlier day changes.
--
-- Nothing is written before `save_all`, so a script that refuses or fails has changed nothing.
local budgets = {}

local digits = require('digits')
local eligibility = require('eligibility')
local money = require('money')
local now_ms = require('now_ms')
local KeyPlace = require('codes.KeyPlace')
local Obstacle = require('codes.Obstacle')
local Terms = require('records.Terms')
local Today = require('records.Today')

local KEYS, call, add, concat, unpack = KEYS, redis.call, money.add, table.concat, unpack
local unpack_record, NOTHING = struct.unpack, {}
local opened = {}  -- by ledger key, since campaigns in one call may share an account

-- Fields of the ledger's hash. A field that does not exist is false.

function budgets.get(budget, field)
  local value = budget.fields[field]
  if value == nil then
    value = call('HGET', KEYS[budget.first_key], field)
    budget.fields[field] = value
  end
  return value
end

-- Reads many in one call, since calls cost more than all else here.
function budgets.fetch(budget, names)
  local fields = budget.fields
  for i, value in ipairs(call('HMGET', KEYS[budget.first_key], unpack(names))) do
    if fields[names[i]] == nil then fields[names[i]] = value end
  end
end

function budgets.set(budget, field, value)
  local changed = budget.changed
  budget.fields[field], changed[#changed + 1] = value, field
end

-- A field that holds a sum in digits, as {high, low}.
function budgets.counter(budget, field)
  budget.counters = budget.counters or {}
  budget.counters[field] = budget.counters[field] or {money.parse(budgets.get(budget, field) or '0')}
  return budget.counters[field]
end

-- Here and below, an amount too large for one number comes with its high part.
function budgets.count(budget, field, amount, high)
  local sum = budgets.counter(budget, field)
  sum[1], sum[2] = add(sum[1] + (high or 0), sum[2], amount)
  sum.changed, budget.moved = true, true
end

function budgets.counted(budget, field)
  return money.number(unpack(budgets.counter(budget, field)))
end

-- Money

local COLUMNS = {'spent', 'held', 'held_for_clicks'}

local function up_to_date(budget)
  if budget.ceilings_are_old then require('ceilings')(budget) end
  return budget.today
end

function budgets.left(budget)
  return eligibility.left(up_to_date(budget))
end

function budgets.click_room(budget)
  return eligibility.click_room(up_to_date(budget))
end

-- Adds to one of the COLUMNS on a day.
function budgets.post(budget, column, day, amount, high)
  local today = budget.today
  if day ~= today.day then
    budgets.count(budget, column .. ':' .. digits(day), amount, high)
    budgets.count(budget, 'earlier_' .. column, amount, high)
    budget.ceilings_are_old = true
  elseif column == 'held' then
    today.held_high, today.held_low = add(today.held_high + (high or 0), today.held_low, amount)
  elseif column == 'spent' then
    today.spent_high, today.spent_low = add(today.spent_high + (high or 0), today.spent_low, amount)
  else
    today.held_for_clicks_high, today.held_for_clicks_low =
      add(today.held_for_clicks_high, today.held_for_clicks_low, amount)
  end
  budget.moved = true
end

-- Moves on to a day, if it is a new one, and puts these limits in force.
function budgets.set_limits(budget, day, packed_limits)
  local today = budget.today
  local ended_day = today.day
  if day ~= ended_day then
    today.day, budget.moved = day, true
    -- Each sum that is carried over costs a read, and most of a large fleet have none.
    for _, column in ipairs(COLUMNS) do
      local high, low = column .. '_high', column .. '_low'
      if today[high] ~= 0 or today[low] ~= 0 then budgets.post(budget, column, ended_day, today[low], today[high]) end
      today[high], today[low] = 0, 0
    end
    if today.wins ~= 0 then budgets.count(budget, 'wins:' .. digits(ended_day), today.wins) end
    today.wins = 0
  end
  budgets.set(budget, 'limits', packed_limits)
  budget.ceilings_are_old = true
end

-- Opening

-- Most scripts need only these few of the terms.
function budgets.take_terms(budget, packed)
  local valid_until_ms, step_at_ms, step_at_day_spent, step_at_outcome_bytes,
    _, _, _, _, _, _, _, _, _, _, _, currency = unpack_record(Terms.format, packed)
  budget.currency, budget.terms = currency, false
  budget.packed_terms, budget.is_stale, budget.is_due = packed, now_ms >= valid_until_ms, now_ms >= step_at_ms
  budget.step_at_day_spent, budget.step_at_outcome_bytes = step_at_day_spent, step_at_outcome_bytes
end

function budgets.terms(budget)
  budget.terms = budget.terms or Terms.unpack(budget.packed_terms)
  return budget.terms
end

function budgets.new(first_key, fields, today)
  local budget = {
    first_key = first_key, fields = fields, changed = {}, today = today,
    payers = false, moved = false, deadlines = false, outcomes = false, remembered = false,
    packed_terms = false, terms = false, currency = false,
    is_stale = false, is_due = false, step_at_day_spent = false, step_at_outcome_bytes = false,
  }
  opened[KEYS[first_key]] = budget
  return budget
end

-- The first `count` of `names`, if given, are more fields to read in the same call.
-- Returns the budget, or nil and an obstacle.
function budgets.open(first_key, names, count)
  local budget = opened[KEYS[first_key]]
  if budget then return budget end
  local stored = call('HMGET', KEYS[first_key], 'bid_terms', 'today', unpack(names or NOTHING, 1, count))
  if not stored[1] then
    local obstacle = require('format_2').upgrade(KEYS[first_key])
    if obstacle then return nil, obstacle end
    return budgets.open(first_key, names, count)
  end
  if not stored[2] then return nil, Obstacle.MISSING end
  local fields = {}
  for i = 1, count or 0 do fields[names[i]] = stored[i + 2] end
  budget = budgets.new(first_key, fields, Today.unpack(stored[2]))
  budgets.take_terms(budget, stored[1])
  if budget.is_stale then require('turns')(budget) end
  return budget
end

-- Its `payers` are the budgets that pay for its wins: itself, then its account if it has one.
function budgets.open_campaign(first_key, has_account, names, count)
  local campaign, obstacle = budgets.open(first_key, names, count)
  local account
  if campaign and has_account then account, obstacle = budgets.open(first_key + KeyPlace.ACCOUNT) end
  if obstacle then return nil, obstacle end
  campaign.payers = {campaign, account}
  return campaign
end

-- Saving

function budgets.key(budget, place)
  return KEYS[budget.first_key + (place or KeyPlace.LEDGER)]
end

-- Queues a member of the budget's sorted set of deadlines. A deadline of false removes it.
function budgets.set_deadline(budget, member, deadline)
  local deadlines = budget.deadlines
  if deadlines then deadlines[member] = deadline else budget.deadlines = {[member] = deadline} end
end

-- Queues bytes for the budget's `outcomes` or `remembered`.
function budgets.append(budget, list, packed)
  local items = budget[list]
  if items then items[#items + 1] = packed else budget[list] = {packed} end
end

local first_args, second_args = {}, {}  -- of two commands; reused, since making tables is slow

local function store_counters(budget)
  for field, sum in pairs(budget.counters) do
    if sum.changed then
      budgets.set(budget, field, money.number(sum[1], sum[2]) ~= 0 and money.digits(sum[1], sum[2]))
    end
  end
end

local function write_fields(budget, ledger)
  if budget.ceilings_are_old then require('ceilings')(budget) end
  if budget.counters then store_counters(budget) end
  local changed, fields, stored, deleted = budget.changed, budget.fields, 0, 0
  for i = 1, #changed do
    local field = changed[i]
    if fields[field] then
      stored = stored + 2
      first_args[stored - 1], first_args[stored] = field, fields[field]
    else
      deleted = deleted + 1
      second_args[deleted] = field
    end
  end
  call('HSET', ledger, 'today', Today.pack(budget.today), unpack(first_args, 1, stored))
  if deleted > 0 then call('HDEL', ledger, unpack(second_args, 1, deleted)) end
end

local function write_deadlines(budget, key)
  local added, removed = 0, 0
  for member, deadline in next, budget.deadlines do
    if deadline then
      added = added + 2
      first_args[added - 1], first_args[added] = deadline, member
    else
      removed = removed + 1
      second_args[removed] = member
    end
  end
  if added > 0 then call('ZADD', key, unpack(first_args, 1, added)) end
  if removed > 0 then call('ZREM', key, unpack(second_args, 1, removed)) end
end

-- Writes and closes every opened budget. Returns the ledger keys of those whose pacing step is due.
function budgets.save_all()
  local due = {}
  for ledger, budget in pairs(opened) do
    local first_key, today, outcome_bytes = budget.first_key, budget.today, 0
    if budget.moved or budget.changed[1] then write_fields(budget, ledger) end
    if budget.deadlines then write_deadlines(budget, KEYS[first_key + KeyPlace.DEADLINES]) end
    if budget.remembered then call('RPUSH', KEYS[first_key + KeyPlace.REMEMBERED], unpack(budget.remembered)) end
    if budget.outcomes then
      local outcomes = budget.outcomes[2] and concat(budget.outcomes) or budget.outcomes[1]
      outcome_bytes = call('APPEND', KEYS[first_key + KeyPlace.OUTCOMES], outcomes)
    end
    if budget.packed_terms and (budget.is_due or outcome_bytes >= budget.step_at_outcome_bytes
        or money.number(today.spent_high, today.spent_low) >= budget.step_at_day_spent) then
      due[#due + 1] = ledger
    end
  end
  opened = {}
  return due
end

return budgets
