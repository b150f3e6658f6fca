-- Whether a campaign may bid, and what it can pay. Holds, checks, rankings and clicks all ask here.
local eligibility = {}

local now_ms = require('now_ms')
local BidStatus = require('codes.BidStatus')
local Obstacle = require('codes.Obstacle')

local BASE, INFINITY = require('money').BASE, math.huge

eligibility.SWEEP_GRACE_MS = 250  -- an expired hold may wait this long, so that one sweep releases many

-- Terms that have run out, or whose μ is no number, wait for a step.
local function is_stale(terms)
  return not (now_ms < terms.valid_until_ms and terms.mu > -1 and terms.mu < INFINITY)
end

-- Returns why the campaign cannot bid, as a BidStatus or an Obstacle, or else 0. And then its μ.
function eligibility.rule(terms, account_terms)
  local status, mu = is_stale(terms) and Obstacle.STALE or terms.closed, terms.mu
  if account_terms then
    -- A step stores the whole multiplier that its own budget needs, so the tighter budget decides.
    mu = math.max(mu, account_terms.mu + math.min(mu, 0))
    if status == 0 and is_stale(account_terms) then status = Obstacle.ACCOUNT_STALE end
    if status == 0 and account_terms.closed > 0 then status = BidStatus.ACCOUNT_INACTIVE end
  end
  if terms.bills_clicks == 1 and mu < 0 then mu = 0 end  -- a click never costs more than its scaled value
  return status, mu
end

-- The most that one more hold may take.
function eligibility.left(today)
  return (today.ceiling_high - today.spent_high - today.held_high) * BASE
    + (today.ceiling_low - today.spent_low - today.held_low)
end

-- The most that one click may cost. What is held for other clicks is only a guess, so a real one comes first.
function eligibility.click_room(today)
  return (today.click_ceiling_high - today.spent_high - today.held_high + today.held_for_clicks_high) * BASE
    + (today.click_ceiling_low - today.spent_low - today.held_low + today.held_for_clicks_low)
end

-- A quiet campaign of the account may be sitting on expired holds, and its keys are not ours to touch.
function eligibility.has_expired_holds(account_expiries)
  return redis.call('ZCOUNT', account_expiries, '-inf', now_ms - eligibility.SWEEP_GRACE_MS) > 0
end

return eligibility
