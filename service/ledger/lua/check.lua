-- Says whether each candidate of an auction could take a slot, and what it has to pay with. Holds nothing.
-- KEYS: campaigns' keys, each in the order of KeyPlace
local requests = ARGV[2]  -- for each item of the batch, the HoldRequest of a sale at the floor
-- Returns {a Room for each item, holds expired, ledgers due a step}.

local bidders = require('bidders')
local cost = require('cost')
local eligibility = require('eligibility')
local BidStatus = require('codes.BidStatus')
local ImpressionStage = require('codes.ImpressionStage')
local HoldRequest = require('records.HoldRequest')
local RequestExtras = require('records.RequestExtras')
local Room = require('records.Room')

local UNLIMITED = math.huge

local function refusal_for_money(campaign, request, extras)
  local terms = campaign.terms
  local least, wanted = cost.of(terms, request.floor), cost.of(terms, extras.sale_bid)
  if terms.contract > 0 then least, wanted = cost.of(terms, terms.contract), 0 end
  local least_click, wanted_click = 0, 0
  if terms.bills_clicks == 1 and extras.click_rate > 0 then
    least_click = math.max(cost.per_click(least, extras.click_rate), extras.click_price)
    wanted_click = math.max(cost.per_click(wanted, extras.click_rate), least_click)
  end
  return (bidders.afford(campaign, math.max(wanted, least), wanted_click, least, least_click))
end

local function fill_in(room, campaign, record, position)
  local request = HoldRequest.unpack(requests, position)
  local extras = RequestExtras.unpack(requests, position + HoldRequest.size)
  local today, account = campaign.today, campaign.account
  room.left, room.click_room = eligibility.left(today), eligibility.click_room(today)
  if account then
    room.account_left, room.account_click_room = eligibility.left(account.today), eligibility.click_room(account.today)
  end
  local caps, user_record = bidders.caps(campaign, extras.user)
  if caps then room.places = math.max(require('users').places(caps, user_record), 0) end
  if record and string.byte(record) ~= ImpressionStage.LAPSED then
    room.is_known = 1
    return 0
  end
  if campaign.status > 0 then return campaign.status end
  return room.places == 0 and BidStatus.FREQUENCY_CAPPED or refusal_for_money(campaign, request, extras) or 0
end

local replies = {}
require('batch')(requests, HoldRequest.size, function(first_key, has_account, ids, count, positions)
  local campaign, obstacle = bidders.open(first_key, has_account, ids, count, positions)
  for i = 1, count do
    local room = {
      left = 0, account_left = UNLIMITED, click_room = 0, account_click_room = UNLIMITED,
      places = UNLIMITED, is_known = 0,
    }
    room.status = obstacle or fill_in(room, campaign, campaign.stored[i + 2], positions[i])
    replies[#replies + 1] = Room.pack(room)
  end
  if campaign then bidders.save(campaign, 0, ids, 0) end
end)
return {table.concat(replies), bidders.expired, bidders.due}
