-- Takes notices of wins and losses, or of clicks. life.lua says what each does.
-- KEYS: campaigns' keys, each in the order of KeyPlace
local packed_notices = ARGV[2]  -- a Notice for each item of the batch
local remember_ms = tonumber(ARGV[3])  -- how long after its hold an impression is remembered
local are_clicks = ARGV[4] == 'clicks'
-- Returns {a NoticeReply for each item, holds expired, ledgers due a step}.

local budgets = require('budgets')
local impressions = require('impressions')
local life = require('life')
local now_ms = require('now_ms')
local IfUnknown = require('codes.IfUnknown')
local Obstacle = require('codes.Obstacle')
local OutcomeType = require('codes.OutcomeType')
local Notice = require('records.Notice')
local NoticeReply = require('records.NoticeReply')

local NO_USER = require('plain').user
local pack_record, unpack_record, sub = struct.pack, struct.unpack, string.sub

local notice = {remember_ms = remember_ms}  -- each in turn, since making tables is slow

-- Returns what to do if its impression is unknown. `amount` will be what it has booked.
local function read_notice(at)
  local id, more_bytes, outcome, price, min_to_win, if_unknown, is_signed,
    auction_id_bytes, ad_id_bytes, auction_id_at = unpack_record(Notice.format, packed_notices, at)
  local ad_id_at, ticket_at = auction_id_at + auction_id_bytes, auction_id_at + auction_id_bytes + ad_id_bytes
  local ticket = ticket_at < auction_id_at + more_bytes and require('records.Ticket').unpack(packed_notices, ticket_at)
  notice.id, notice.auction_id, notice.amount = id, sub(packed_notices, auction_id_at, ad_id_at - 1), 0
  notice.ad_id = ad_id_bytes > 0 and sub(packed_notices, ad_id_at, ticket_at - 1) or ''
  notice.outcome, notice.price, notice.min_to_win, notice.ticket = outcome, price, min_to_win, is_signed == 1 and ticket
  notice.click_rate, notice.user = ticket and ticket.click_rate or 0, ticket and ticket.user or NO_USER
  return if_unknown
end

local function is_anothers(campaign, ticket, record, if_unknown)
  if ticket then return ticket.serial ~= campaign.today.serial end
  if record or if_unknown == IfUnknown.SETTLE then return false end
  return if_unknown == IfUnknown.REFUSE or now_ms < (tonumber(budgets.get(campaign, 'ask_deleted_until_ms')) or 0)
end

local function take(campaign, if_unknown)
  local record = budgets.get(campaign, notice.id)
  if is_anothers(campaign, notice.ticket, record, if_unknown) then return Obstacle.OTHER_CAMPAIGN end
  local event = are_clicks and life.click or notice.outcome == OutcomeType.WON and life.win or life.lose
  return event(campaign, notice, impressions.unpack(record))
end

local replies = {}
require('batch')(packed_notices, Notice.size, function(first_key, has_account, ids, count, positions)
  local campaign, obstacle = budgets.open_campaign(first_key, has_account, ids, count)
  for i = 1, count do
    local if_unknown = read_notice(positions[i])
    local status, odd_price = obstacle, nil
    if campaign then status, odd_price = take(campaign, if_unknown) end
    replies[#replies + 1] = pack_record(NoticeReply.format, status, odd_price or 0, notice.amount)
  end
end)
local due = budgets.save_all()
require('journal').save()
return {table.concat(replies), 0, due}
