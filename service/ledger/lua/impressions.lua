-- An impression's record is a Hold and its Extras, less any zeros at the end.
local impressions = {}

local ImpressionStage = require('codes.ImpressionStage')
local PricedBy = require('codes.PricedBy')
local Extras = require('records.Extras')
local Hold = require('records.Hold')
local Win = require('records.Win')

local ZEROS = string.rep('\0', Extras.size)
local byte = string.byte

function impressions.new_extras()
  local extras = Extras.unpack(ZEROS)
  extras.value_scale = 1
  return extras
end

local PLAIN = impressions.new_extras()  -- shared by all that have none, so never changed

function impressions.pack_extras(extras)
  return extras == PLAIN and '' or string.match(Extras.pack(extras), '^.*[^%z]') or ''
end

-- The impression's extras, ready to be changed.
function impressions.own_extras(impression)
  if impression.extras == PLAIN then impression.extras = impressions.new_extras() end
  return impression.extras
end

-- A Hold with its `extras`. Or nil, for no record or a user's.
function impressions.unpack(record)
  local stage = record and byte(record)
  if not stage or stage == ImpressionStage.USER then return nil end
  if stage == ImpressionStage.FORMAT_2_HELD or stage == ImpressionStage.FORMAT_2_SHOWN then
    return require('format_2').impression(record, impressions.new_extras())
  end
  local impression = Hold.unpack(#record < Hold.size and record .. ZEROS or record)
  impression.extras = #record > Hold.size and Extras.unpack(record .. ZEROS, Hold.size + 1) or PLAIN
  return impression
end

-- Most wins are final at once, and so many that only their bid is kept.
function impressions.pack(impression)
  local extras = impression.extras
  if impression.stage == ImpressionStage.WON and extras.priced_by == PricedBy.EXCHANGE and extras.awaits_price == 0 then
    return Win.pack(impression)
  end
  return Hold.pack(impression) .. impressions.pack_extras(extras)
end

return impressions
