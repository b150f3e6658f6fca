-- What a campaign remembers so that nothing counts twice, and when it can forget it.
local memory = {}

local budgets = require('budgets')
local now_ms = require('now_ms')
local ImpressionStage = require('codes.ImpressionStage')
local Forgotten = require('records.Forgotten')
local Lapsed = require('records.Lapsed')
local Remembered = require('records.Remembered')

local call, pack_record = redis.call, struct.pack

-- For as long as any URL of the campaign is valid, since an auction may have had several bids.
function memory.keep(campaign, field, notice)
  local forget_at_ms, ticket = campaign.today.urls_valid_until_ms, notice.ticket
  if forget_at_ms < now_ms + notice.remember_ms then forget_at_ms = now_ms + notice.remember_ms end
  if ticket and forget_at_ms < ticket.valid_until_ms then forget_at_ms = ticket.valid_until_ms end
  budgets.append(campaign, 'remembered', pack_record(Remembered.format, field, forget_at_ms))
end

-- It is forgotten only if it is still this lapsed bid by then. A win is kept anew.
function memory.keep_lapsed(campaign, field, impression)
  local forget_at_ms = campaign.today.urls_valid_until_ms
  budgets.append(campaign, 'remembered', pack_record(Lapsed.format, field, forget_at_ms, impression.bid_at_ms))
end

local function forgotten_field(bills_clicks)
  return bills_clicks == 1 and 'forgotten:click' or 'forgotten:impression'
end

-- For a bid that was made under the present terms. Only those are kept, once for all such bids.
function memory.forget_bid(campaign, field)
  budgets.set(campaign, field, false)
  if campaign.has_forgotten then return end
  local terms = budgets.terms(campaign)
  budgets.set(campaign, forgotten_field(terms.bills_clicks), pack_record(Forgotten.format, terms.bills_clicks,
    terms.contract, terms.fee_rate, terms.fee, terms.max_click_price, campaign.today.urls_valid_until_ms))
  campaign.has_forgotten = true
end

-- Nil unless a bid that was billed in that way has been forgotten, and its win may still come.
function memory.forgotten_terms(campaign, bills_clicks)
  local packed = budgets.get(campaign, forgotten_field(bills_clicks))
  local terms = packed and require('records.Forgotten').unpack(packed)
  return terms and now_ms < terms.urls_valid_until_ms and terms or nil
end

-- Notices that could not be booked are counted once each, in two counters of the campaign. Each leaves a
-- mark, in the field whose first byte is `shift` beyond that of its impression's.
local function tally(shift, count_field, amount_field)
  local function field_of(notice)
    return string.char((string.byte(notice.id) + shift) % 256) .. string.sub(notice.id, 2)
  end
  local function count(campaign, notice, sign, amount)
    budgets.count(campaign, count_field, sign)
    budgets.count(campaign, amount_field, sign * amount)
    budgets.set(campaign, field_of(notice), sign > 0 and string.format('%d', amount))
  end
  local function has(campaign, notice) return budgets.get(campaign, field_of(notice)) end
  return {
    has = has,
    add = function(campaign, notice, amount)
      if has(campaign, notice) then return end
      count(campaign, notice, 1, amount)
      memory.keep(campaign, field_of(notice), notice)
    end,
    remove = function(campaign, notice)
      if has(campaign, notice) then count(campaign, notice, -1, tonumber(has(campaign, notice))) end
    end,
  }
end

function memory.expired_notices() return tally(1, 'expired_notices', 'expired_amount') end
function memory.unknown_clicks() return tally(2, 'unknown_clicks', 'unknown_click_amount') end

local function is_still_lapsed(campaign, entry)
  local impression = require('impressions').unpack(campaign.fields[entry.field])
  return impression and impression.stage == ImpressionStage.LAPSED and impression.bid_at_ms == entry.bid_at_ms
end

-- Forgets at most `most` of the oldest entries. Returns how many the caller must trim, once it has saved.
function memory.forget(campaign, remembered, most)
  local oldest = call('LINDEX', remembered, 0)
  if not oldest or Remembered.unpack(oldest).forget_at_ms > now_ms then return 0 end
  local count, lapsed, fields = 0, {}, {}
  for _, packed in ipairs(call('LRANGE', remembered, 0, most - 1)) do
    local entry = #packed == Lapsed.size and Lapsed.unpack(packed) or Remembered.unpack(packed)
    if entry.forget_at_ms > now_ms then break end
    if entry.bid_at_ms then
      lapsed[#lapsed + 1], fields[#fields + 1] = entry, entry.field
    else
      budgets.set(campaign, entry.field, false)
    end
    count = count + 1
  end
  if fields[1] then budgets.fetch(campaign, fields) end
  for _, entry in ipairs(lapsed) do
    if is_still_lapsed(campaign, entry) then budgets.set(campaign, entry.field, false) end
  end
  return count
end

return memory
