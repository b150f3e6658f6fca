-- Rebuilds an impression that the ledger keeps no record of, as it must for a lost bid that turns out
-- to have won. A signed URL says all about its bid. For a report, the campaign's terms must do.
local budgets = require('budgets')
local cost = require('cost')
local impressions = require('impressions')
local memory = require('memory')
local payers = require('payers')
local ImpressionStage = require('codes.ImpressionStage')
local PricedBy = require('codes.PricedBy')

-- An edit may have come since the bid, which must be one of those that were forgotten. Where they were
-- billed in both ways, a click rate tells which. Without one no click can be billed, so the impression is.
local function terms_of_bid(campaign, click_rate)
  return click_rate > 0 and memory.forgotten_terms(campaign, 1) or memory.forgotten_terms(campaign, 0)
    or budgets.terms(campaign)
end

local function from_ticket(impression, ticket, remember_ms)
  local extras = impression.extras
  impression.bid, impression.mu, impression.bid_at_ms = ticket.bid, ticket.mu, ticket.bid_at_ms
  if ticket.bid_at_ms > 0 then
    impression.hold_ms = math.max(ticket.valid_until_ms - remember_ms - ticket.bid_at_ms, 0)
  end
  extras.priced_by, extras.price = ticket.priced_by, ticket.price
  extras.fee_rate, extras.fee = ticket.fee_rate, ticket.fee
  extras.click_rate, extras.click_price = ticket.click_rate, ticket.click_price
  -- A URL of format 2 does not say.
  if ticket.click_rate > 0 and ticket.click_price + ticket.priced_by == 0 then
    extras.click_price = cost.per_click(ticket.bid, ticket.click_rate)
  end
  impression.bills_clicks = ticket.click_rate > 0
end

local function from_report(impression, notice, terms)
  local extras = impression.extras
  extras.fee_rate, extras.fee, impression.bills_clicks = terms.fee_rate, terms.fee, terms.bills_clicks == 1
  if terms.contract > 0 then extras.priced_by, extras.price = PricedBy.DEAL, terms.contract end
  if impression.bills_clicks and notice.click_rate > 0 then
    local click_price = cost.per_click(cost.of(extras, math.max(notice.price, 0)), notice.click_rate)
    extras.click_rate, extras.click_price = notice.click_rate, math.min(click_price, terms.max_click_price)
  end
end

-- Returns it as lapsed, or nil and an obstacle. Its `bills_clicks` may be true with no click rate known.
local function rebuild(campaign, notice)
  local days, obstacle = payers.days_of(campaign, notice.ticket)
  if obstacle then return nil, obstacle end
  local terms, extras = budgets.terms(campaign), impressions.new_extras()
  local impression = {
    stage = ImpressionStage.LAPSED, bid = 0, mu = terms.mu, held = 0, value_cpm = 0, bid_at_ms = 0, hold_ms = 0,
    segment = 0, auction = terms.auction, day = days[1], account_day = days[2] or 0, extras = extras,
    has_urls = notice.ticket and 1 or 0, was_forgotten = true,
  }
  extras.value_scale, extras.to_beat, extras.user = terms.value_scale, -1, notice.user
  if notice.ticket then
    from_ticket(impression, notice.ticket, notice.remember_ms)
  else
    from_report(impression, notice, terms_of_bid(campaign, notice.click_rate))
  end
  return impression
end

-- The impression that a notice is about: the `known` one, unless there is none, or a report left it
-- with no click rate and this notice has one.
return function(campaign, notice, known)
  if not known then return rebuild(campaign, notice) end
  if known.stage ~= ImpressionStage.SHOWN or known.extras.click_rate > 0 or notice.click_rate == 0 then return known end
  local impression, obstacle = rebuild(campaign, notice)
  if obstacle then return nil, obstacle end
  if not impression.bills_clicks then return known end
  impression.stage, impression.extras.price = known.stage, known.extras.price
  impression.extras.awaits_price = notice.price >= 0 and 1 or 0
  return impression
end
