-- Stores the result of a step or an edit, if nothing else has since `version` was read.
-- Returns its balances afterwards, or 0 if another did, or -1 if the account of a new campaign is gone.
local history = KEYS[1]
local first_key = 2  -- of the budget's, in the order of KeyPlace
local is_campaign, has_account = ARGV[2] == 'campaign', ARGV[3] == '1'
local version = ARGV[4]  -- 0 creates the ledger
local new_serial = tonumber(ARGV[5])
local day, packed_limits = tonumber(ARGV[6]), ARGV[7]
local used_outcome_bytes = ARGV[8]
local restarts_history, history_point = ARGV[9] == '1', ARGV[10]
local first_count, counts = 12, tonumber(ARGV[11])  -- pairs of a ledger field and what to add to it
local first_field = first_count + 2 * counts  -- pairs of a field and its value; '' deletes the field

local budgets = require('budgets')
local digits = require('digits')
local KeyPlace = require('codes.KeyPlace')
local Today = require('records.Today')

local call = redis.call

local budget
if version == '0' then
  if call('HEXISTS', KEYS[first_key], 'version') == 1 then return 0 end
  local account = has_account and budgets.open(first_key + KeyPlace.ACCOUNT)
  if has_account and not account then return -1 end
  local today = Today.unpack(string.rep('\0', Today.size))
  today.day, today.next_expiry_ms, today.serial = day, math.huge, new_serial
  budget = budgets.new(first_key, {}, today)
  if account then budgets.set_deadline(account, budgets.key(budget), 'inf') end
  if is_campaign then
    call('UNLINK', unpack(KEYS, first_key, first_key + KeyPlace.REMEMBERED))
    budgets.set_deadline(budget, 'pacer', 'inf')  -- so that the loss of the deadlines shows
  end
  -- Versions start at random, so that a step read before a removal cannot match a new ledger.
  version = new_serial
else
  budget = budgets.open(first_key)
  if not budget or budgets.get(budget, 'version') ~= version then return 0 end
end

budgets.set(budget, 'version', digits(version + 1))
budgets.set_limits(budget, day, packed_limits)
for i = first_count, first_field - 1, 2 do budgets.count(budget, ARGV[i], tonumber(ARGV[i + 1])) end
for i = first_field, #ARGV, 2 do budgets.set(budget, ARGV[i], ARGV[i + 1] ~= '' and ARGV[i + 1]) end
budgets.save_all()

local outcomes = budgets.key(budget, KeyPlace.OUTCOMES)
if used_outcome_bytes ~= '0' then call('SET', outcomes, call('GETRANGE', outcomes, used_outcome_bytes, -1)) end
if restarts_history then call('DEL', history) end
if history_point ~= '' then call('APPEND', history, history_point) end
return call('HMGET', budgets.key(budget), 'version', 'bid_terms', 'today', 'earlier_spent', 'earlier_held')
