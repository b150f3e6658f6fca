-- An impression's record is a Hold and its Extras, less any zeros at the end.
local impressions = {}

local ImpressionStage = require('codes.ImpressionStage')
local PricedBy = require('codes.PricedBy')
local Hold = require('records.Hold')
local Win = require('records.Win')

local PLAIN, ZEROS = require('plain'), string.rep('\0', require('records.Extras').size)
local byte, pack_record = string.byte, struct.pack

function impressions.new_extras()
  return {
    value_scale = 1, priced_by = PricedBy.EXCHANGE, awaits_price = 0, price = 0, to_beat = 0, click_rate = 0,
    click_price = 0, user = PLAIN.user, fee_rate = 0, fee = 0, click_day = 0, click_account_day = 0,
  }
end

function impressions.pack_extras(extras)
  return extras == PLAIN and '' or string.match(require('records.Extras').pack(extras), '^.*[^%z]') or ''
end

-- The impression's extras, ready to be changed.
function impressions.own_extras(impression)
  if impression.extras == PLAIN then impression.extras = impressions.new_extras() end
  return impression.extras
end

local unpacked = {}

-- A Hold with its `extras`. Or nil, for no record or a user's. Making tables is slow, so the next call reuses it.
function impressions.unpack(record)
  local stage = record and byte(record)
  if not stage or stage == ImpressionStage.USER then return nil end
  if stage == ImpressionStage.FORMAT_2_HELD or stage == ImpressionStage.FORMAT_2_SHOWN then
    return require('format_2').impression(record, impressions.new_extras())
  end
  Hold.fill(unpacked, #record < Hold.size and record .. ZEROS or record)
  unpacked.extras = #record > Hold.size and require('records.Extras').unpack(record .. ZEROS, Hold.size + 1) or PLAIN
  return unpacked
end

-- Most wins are final at once, and so many that only their bid is kept. A repeat needs more to sign its URLs.
function impressions.pack(impression)
  local extras = impression.extras
  if impression.stage == ImpressionStage.WON and impression.has_urls == 0
      and extras.priced_by == PricedBy.EXCHANGE and extras.awaits_price == 0 then
    return pack_record(Win.format, impression.stage, impression.bid, impression.mu)
  end
  return Hold.pack(impression) .. impressions.pack_extras(extras)
end

return impressions
