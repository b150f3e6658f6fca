-- What the ledger's scripts share. Money is in nanos.
--
-- Invariant: day_left and total_left are each a limit minus spent minus held, and no hold takes
-- either below zero. They move only by HINCRBY. Read as doubles they are exact whenever they are
-- small enough for a comparison to matter.
--
-- A call costs more than all else here, so today's holds and wins add up in one field, `recent`,
-- and reach five counters later. Whatever reads or replaces a counter must `fold` it first.
--
-- An account's keys: ledger, outcomes, expiries.
-- A campaign's keys: ledger, outcomes, auctions, deadlines; then its account's, if it has one;
-- then, for the scripts that need it, remembered.

local TERMS = '<ddddddffI4B'  -- as in budgets/terms.py
local OUTCOME = '<dfffffBBBff'  -- as in pacing_core/pacing/outcomes.py
local WON, LOST, EXPIRED, NO_BID, LATE = 0, 1, 2, 3, 4
-- A won auction keeps only the first part, so that asking again gets the same bid.
local BID = '<I7f'  -- amount, mu
local HOLD = '<I7ffI6I4I3I3B'  -- BID, value_cpm, bid_at_ms, hold_ms, day, account's day, segment
local BID_BYTES = 11
local RECENT = '<ddd'  -- change in what is left, spend, wins
local MOST_RECENT = 2 ^ 51  -- so that adding any one amount is still exact
local MARKER = 'pacer'  -- always in auctions and deadlines, so that their loss shows
local NANOS_PER_CPM = 1e6
local UNKNOWN = 0 / 0
local pack, unpack_from = struct.pack, struct.unpack

local due, is_due = {}, {}  -- ledger keys whose pacing step is due
local expired_count = 0

local function mark_due(budget)
  if not is_due[budget.ledger] then
    is_due[budget.ledger] = true
    due[#due + 1] = budget.ledger
  end
end

local function read_recent(recent)
  if recent then return unpack_from(RECENT, recent) end
  return 0, 0, 0
end

local function count(ledger, field, amount)
  if amount ~= 0 then call('HINCRBY', ledger, field, digits(amount)) end
end

local function count_spend(ledger, day, spend, wins)
  count(ledger, 'spent', spend)
  count(ledger, 'spent:' .. digits(day), spend)
  count(ledger, 'wins:' .. digits(day), wins)
end

local function fold(ledger)
  local stored = call('HMGET', ledger, 'recent', 'terms')
  if not (stored[1] and stored[2]) then return end
  local change, spend, wins = read_recent(stored[1])
  count(ledger, 'total_left', change)
  count(ledger, 'day_left', change)
  count_spend(ledger, (select(9, unpack_from(TERMS, stored[2]))), spend, wins)
  call('HDEL', ledger, 'recent')
end

-- Moves on to the terms that the last step prepared, so that midnight needs no step.
local function roll(ledger, day)
  local next = call('HMGET', ledger, 'next_terms', 'next_standing', 'next_day_left')
  if not next[1] then return false end
  fold(ledger)
  if select(9, unpack_from(TERMS, next[1])) ~= day then
    call('HSET', ledger, 'day_left', next[3])
  end
  call('HSET', ledger, 'terms', next[1], 'standing', next[2])
  call('HDEL', ledger, 'next_terms', 'next_standing', 'next_day_left')
  call('HINCRBY', ledger, 'version', 1)
  return true
end

-- A campaign's or an account's terms and balances, `recent` included; false if they are missing.
local function read_budget(first_key)
  local ledger = KEYS[first_key]
  local stored = call(
    'HMGET', ledger, 'terms', 'day_left', 'total_left', 'next_expiry_ms', 'shading:0', 'recent', 'spent')
  if not (stored[1] and stored[2] and stored[3]) then return false end
  local valid_until_ms, step_at_ms, step_at_spent, step_at_bytes, max_bid, hold_ms, mu,
    participation, day, closed = unpack_from(TERMS, stored[1])
  if now_ms >= valid_until_ms and roll(ledger, day) then return read_budget(first_key) end
  local change, spend = read_recent(stored[6])
  local budget = {
    first_key = first_key, ledger = ledger, account = false, recent = stored[6],
    stale = now_ms >= valid_until_ms, closed = closed, day = day,
    day_left = stored[2] + change, total_left = stored[3] + change,
    next_expiry_ms = stored[4] and stored[4] + 0 or math.huge,
    spend_to_step = step_at_spent - (stored[7] or 0) - spend, step_at_bytes = step_at_bytes,
    max_bid = max_bid, hold_ms = hold_ms, mu = mu, participation = participation,
    shading = stored[5],
  }
  if now_ms >= step_at_ms then mark_due(budget) end
  return budget
end

local budgets = {}  -- by ledger key, since campaigns in one call may share an account

local function open_budget(first_key)
  local budget = budgets[KEYS[first_key]]
  if budget == nil then
    budget = read_budget(first_key)
    budgets[KEYS[first_key]] = budget
  end
  return budget
end

local function open_campaign(first_key, has_account)
  local campaign = open_budget(first_key)
  if campaign and has_account then
    campaign.account = open_budget(first_key + 4)
    return campaign.account and campaign
  end
  return campaign
end

local function remembered_key(campaign)
  return KEYS[campaign.first_key + (campaign.account and 7 or 4)]
end

local function fold_budget(budget)
  if not budget.recent then return end
  fold(budget.ledger)
  -- A balance that was too large to read exactly may be small by now.
  local left = call('HMGET', budget.ledger, 'day_left', 'total_left')
  budget.recent, budget.day_left, budget.total_left = false, left[1] + 0, left[2] + 0
end

local function fold_both(campaign)
  fold_budget(campaign)
  if campaign.account then fold_budget(campaign.account) end
end

-- Adds `change` to what is left, and `spend` and `wins` to the day's.
local function post(budget, day, change, spend, wins)
  if day == budget.day then
    local changes, all_spend, all_wins = read_recent(budget.recent)
    changes, all_spend = changes + change, all_spend + spend
    budget.recent = pack(RECENT, changes, all_spend, all_wins + wins)
    budget.day_left, budget.total_left = budget.day_left + change, budget.total_left + change
    call('HSET', budget.ledger, 'recent', budget.recent)
    if changes > MOST_RECENT or changes < -MOST_RECENT or all_spend > MOST_RECENT then fold_budget(budget) end
  else
    -- A day that is over has no balance: only the total gets the money back.
    fold_budget(budget)
    budget.total_left = call('HINCRBY', budget.ledger, 'total_left', digits(change))
    count_spend(budget.ledger, day, spend, wins)
  end
  budget.spend_to_step = budget.spend_to_step - spend
  if wins > 0 and budget.spend_to_step <= 0 then mark_due(budget) end
end

local function credit_both(campaign, day, account_day, amount)
  post(campaign, day, amount, 0, 0)
  if campaign.account then post(campaign.account, account_day, amount, 0, 0) end
end

local function log_outcomes(budget, outcomes)
  if call('APPEND', KEYS[budget.first_key + 1], outcomes) >= budget.step_at_bytes then
    mark_due(budget)
  end
end

local function log_both(campaign, outcomes)
  log_outcomes(campaign, outcomes)
  if campaign.account then log_outcomes(campaign.account, outcomes) end
end

local function set_next_expiry(campaign, at_ms)
  campaign.next_expiry_ms = at_ms
  local text = at_ms < math.huge and digits(at_ms) or 'inf'
  call('HSET', campaign.ledger, 'next_expiry_ms', text)
  if campaign.account then
    call('ZADD', KEYS[campaign.account.first_key + 2], text, campaign.ledger)
  end
end

-- Releases at most `most` of the holds that end by `until_ms`. Returns how many.
local function expire(campaign, until_ms, most)
  local auctions, deadlines = KEYS[campaign.first_key + 2], KEYS[campaign.first_key + 3]
  local ids = call('ZRANGE', deadlines, '-inf', digits(until_ms), 'BYSCORE', 'LIMIT', 0, most)
  if #ids > 0 then
    local outcomes, sum, sum_day, sum_account_day = {}, 0, 0, 0
    for _, hold in ipairs(call('HMGET', auctions, unpack(ids))) do
      if hold then
        local amount, mu, value_cpm, bid_at_ms, _, day, account_day, segment = unpack_from(HOLD, hold)
        -- One credit covers a run of holds of the same day, as long as the sum is exact.
        if sum > 0 and (day ~= sum_day or account_day ~= sum_account_day or sum > 2 ^ 52) then
          credit_both(campaign, sum_day, sum_account_day, sum)
          sum = 0
        end
        sum, sum_day, sum_account_day = sum + amount, day, account_day
        outcomes[#outcomes + 1] = pack(
          OUTCOME, bid_at_ms / 1000, value_cpm, amount / NANOS_PER_CPM, mu, UNKNOWN, UNKNOWN, EXPIRED, segment, 0, UNKNOWN, 1)
      end
    end
    credit_both(campaign, sum_day, sum_account_day, sum)
    call('HDEL', auctions, unpack(ids))
    call('ZREMRANGEBYRANK', deadlines, 0, #ids - 1)
    log_both(campaign, table.concat(outcomes))
    expired_count = expired_count + #ids
  end
  set_next_expiry(campaign, tonumber(call('ZRANGE', deadlines, 0, 0, 'WITHSCORES')[2]) or math.huge)
  return #ids
end
