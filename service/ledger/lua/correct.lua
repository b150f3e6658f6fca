-- Books a correction, if the ledger has had no step, edit or correction since `version` was read.
-- Returns 1 if it did.
-- KEYS: a campaign's, in the order of KeyPlace
local has_account = ARGV[2] == '1'
local version = ARGV[3]
local field, content = ARGV[4], ARGV[5]  -- by which the ledger remembers it
local day = tonumber(ARGV[6])
local first_part = 7  -- pairs of the account's day and an amount follow

local budgets = require('budgets')
local digits = require('digits')
local holds = require('holds')
local money = require('money')

local campaign = budgets.open_campaign(1, has_account)
if not campaign or budgets.get(campaign, 'version') ~= version then return 0 end

for i = first_part, #ARGV, 2 do
  local days = {day, has_account and tonumber(ARGV[i]) or nil}
  local high, low = money.parse(ARGV[i + 1])
  holds.book(campaign, days, low, high)
  for n, payer in ipairs(campaign.payers) do
    budgets.count(payer, 'corrections:' .. digits(days[n]), low, high)
    if days[n] < tonumber(budgets.get(payer, 'first_day')) then budgets.set(payer, 'first_day', digits(days[n])) end
  end
end
budgets.set(campaign, field, content)
budgets.set(campaign, 'version', digits(version + 1))
budgets.save_all()
return 1
