-- Books a correction, if the ledger has had no step, edit or correction since `version` was read.
-- Returns 1 if it did.
-- KEYS: a campaign's, in the order of KeyPlace
local has_account, version = ARGV[2] == '1', ARGV[3]
local entry = cjson.decode(ARGV[4])  -- an Entry: see journal_corrections.py

local budgets = require('budgets')
local digits = require('digits')
local journal = require('journal')
local money = require('money')
local payers = require('payers')
local ChargeType = require('codes.ChargeType')

local campaign = budgets.open_campaign(1, has_account)
if not campaign or budgets.get(campaign, 'version') ~= version then return 0 end

for _, part in ipairs(entry.parts) do
  local days = payers.days(campaign, entry.day, part.account_day)
  local high, low = money.parse(part.spent)
  payers.spend(campaign, days, low, high)
  for column, count in pairs(part.counts) do
    high, low = money.parse(count)
    payers.count(campaign, days, column, low, high)
  end
  for n, payer in ipairs(campaign.payers) do
    if days[n] < tonumber(budgets.get(payer, 'first_day')) then budgets.set(payer, 'first_day', digits(days[n])) end
  end
end
for field, content in pairs(entry.fields) do budgets.set(campaign, field, content) end
budgets.set(campaign, 'version', digits(version + 1))
budgets.save_all()
if entry.charge ~= '' then
  journal.add(campaign, ChargeType.CORRECTION, entry.day, 0, 0, campaign.currency, '', '', entry.charge)
  journal.save()
end
return 1
