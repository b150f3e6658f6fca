-- Marks impressions as charged, where Redis has lost that they were. A repeat of their notices then
-- books nothing. No money is booked here.
-- KEYS: a campaign's, in the order of KeyPlace
local has_account, remember_ms = ARGV[2] == '1', tonumber(ARGV[3])
local items, ITEM = ARGV[4], '<c12B'  -- an impression's id, and the ImpressionStage that it had reached

local budgets = require('budgets')
local impressions = require('impressions')
local life = require('life')
local memory = require('memory')
local ImpressionStage = require('codes.ImpressionStage')
local Win = require('records.Win')

local pack_record = struct.pack

local campaign = budgets.open_campaign(1, has_account)
if not campaign then return end

local function is_uncharged(stage)
  return stage == ImpressionStage.HELD or stage == ImpressionStage.LAPSED or stage == ImpressionStage.SHOWN
end

local notice, at = {remember_ms = remember_ms}, 1
while at <= #items do
  local stage
  notice.id, stage, at = struct.unpack(ITEM, items, at)
  local known = impressions.unpack(budgets.get(campaign, notice.id))
  if not known or is_uncharged(known.stage) then
    if known then life.expire(campaign, notice.id, known) end
    if stage == ImpressionStage.CLICKED then memory.unknown_clicks().remove(campaign, notice) end
    budgets.set(campaign, notice.id, pack_record(Win.format, stage, 0, 0))
    memory.keep(campaign, notice.id, notice)
  end
end
budgets.save_all()
