"""The pacing step: learn from the outcomes since the last one, then choose the next bid rule."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pacing_core.pacing.bid_rule import BLIND_SHADING, BidRule
from pacing_core.pacing.evidence import Evidence
from pacing_core.pacing.first_price.shader import Shader, updated
from pacing_core.pacing.inputs import DAY_S, PacingInputs
from pacing_core.pacing.levels import Mask
from pacing_core.pacing.outcomes import (
    AuctionType,
    Outcomes,
    OutcomeType,
    amounts,
    is_auction,
    is_type,
)
from pacing_core.pacing.policies import POLICIES, PolicyContext
from pacing_core.pacing.record import HOURS, DayRecord
from pacing_core.pacing.state import LastStep, PolicyState
from pacing_core.pacing.steering import kept_to_target, prepare, scaled
from pacing_core.pacing.surface import Plan
from pacing_core.pacing.traffic import Supply
from pacing_core.period import BUCKET_S

STEPS_PER_PERIOD = 288
LONGEST_WAIT_S = 600.0
_SPEND_PER_STEP = 0.005  # of the budget
_OUTCOMES_PER_STEP = 4096
_RECENT_WINS = _RECENT_LOSSES = 500
_TYPED_REQUESTS = 20_000  # the memory of the mix of auction types
_LONG_GAP = 1 / 12  # of the period
_BIDS = OutcomeType.WON, OutcomeType.LOST, OutcomeType.EXPIRED
_LANDING = 0.9  # the progress from which μ is about finishing, not about the market


@dataclass(frozen=True)
class Step:
    """What one pacing step decided, and when the next is due."""

    state: bytes
    rule: BidRule
    # The next step is due at the first of these three.
    next_step_s: float
    after_spend: float
    after_outcomes: int
    record: DayRecord | None  # of the day that has just ended
    starved_by_holds: bool = False  # full holds are what keeps the budget from being spent
    target_binds: bool = False  # the target, not the budget, sets μ
    correction: float = 1.0  # real results over predicted ones

    def is_due(self, now_s: float, spend: float, outcomes: int) -> bool:
        """Whether the next step is, after that much spend and that many outcomes."""
        return (
            now_s >= self.next_step_s
            or spend >= self.after_spend
            or outcomes >= self.after_outcomes
        )


def step(state: bytes | None, inputs: PacingInputs, plan: Plan | None, outcomes: Outcomes) -> Step:
    plan = plan if plan and plan.is_sound else None
    known = PolicyState.from_bytes(state) or PolicyState(
        LastStep(inputs.now_s, spent=inputs.spent), DayRecord(inputs.day)
    )
    source = plan = plan.suited_to(inputs.objective) if plan else None
    converted = is_type(outcomes, OutcomeType.CONVERTED)
    requests = outcomes[~converted] if converted.any() else outcomes
    outcomes = prepare(known, inputs, plan, requests, outcomes[converted])
    last_step, holds, goal = known.last_step, known.holds, known.goal
    if goal:
        inputs = replace(inputs, min_spend=0.0)  # it spends all that it may anyway
        plan = plan.at_scale(last_step.value_scale) if plan else None
    last = BidRule(last_step.mu, last_step.participation, max_bid_cpm=holds.cap_cpm or math.inf)
    holds.observe(outcomes, inputs, last_step.at_s, last)
    # A bid that never met the market might as well not have been asked for.
    outcomes = outcomes[~is_type(outcomes, OutcomeType.UNTESTED)]
    first_price = is_auction(outcomes, AuctionType.FIRST_PRICE)
    _note_auctions(last_step, inputs, outcomes, first_price)
    context = PolicyContext(inputs, known, Supply(plan, inputs, last_step.first_price_share))
    timely = holds.with_open_bids(outcomes, inputs, last_step.at_s, last.mu)
    evidence = Evidence(timely, inputs, last, last_step.expired)
    last_step.expired = min(evidence.expired, inputs.budget)

    kept = math.exp(-len(evidence.paid) / _RECENT_WINS)
    last_step.paid = last_step.paid * kept + float(evidence.paid.sum())
    last_step.paid_squares = last_step.paid_squares * kept + float(evidence.paid @ evidence.paid)
    kept = math.exp(-evidence.losses / _RECENT_LOSSES)
    last_step.priced_share = last_step.priced_share * kept + evidence.priced_share * (1 - kept)
    finished = _keep_record(known, inputs, evidence)
    _notice_changes(context, source)
    memory = context.horizon * last_step.doubt
    known.forecast.observe(context.supply, evidence, last_step.at_s, inputs, memory)
    _note_gaps(context, evidence)

    wanted = _choose(context)
    allowed = kept_to_target(wanted, context)
    rule = holds.applied(allowed, last, inputs)
    if goal:
        rule = scaled(rule, last_step.value_scale, inputs)
    if last_step.shades:
        known.shader = updated(known.shader, outcomes[first_price], inputs)
        shading = known.shader.tables(rule.mu) if known.shader else {0: BLIND_SHADING}
        rule = replace(rule, shading=shading)
    else:
        known.shader = None

    last_step.at_s, last_step.spent = max(last_step.at_s, inputs.now_s), inputs.spent
    last_step.mu, last_step.participation = rule.mu, rule.participation
    if context.progress < _LANDING and inputs.spent < inputs.budget and not last_step.interrupted:
        last_step.settled_mu = rule.mu
    left = inputs.budget - inputs.spent
    after_spend = min(_SPEND_PER_STEP * inputs.budget, left / 4 if left > 0 else math.inf)
    return Step(
        state=known.to_bytes(),
        rule=rule,
        next_step_s=max(_next_step_s(context), inputs.now_s + 1e-3),
        after_spend=max(after_spend, _SPEND_PER_STEP * inputs.budget / 16, 1e-9),
        after_outcomes=_OUTCOMES_PER_STEP if last_step.value_scale else 1,
        record=finished,
        starved_by_holds=inputs.holds == "full" and holds.is_starved(inputs),
        target_binds=_target_binds(context, wanted, allowed),
        correction=goal.conversions.correction if goal else 1.0,
    )


def _choose(context: PolicyContext) -> BidRule:
    inputs, last_step = context.inputs, context.state.last_step
    if inputs.delivery == "asap":
        return BidRule(0.0)
    if inputs.budget <= 0 or context.horizon < 1e-12:
        return BidRule(last_step.mu)
    return POLICIES[inputs.policy](context)


def _target_binds(context: PolicyContext, wanted: BidRule, allowed: BidRule) -> bool:
    """Not while no requests come, since that is then why the budget goes unspent."""
    state = context.state
    if not (state.goal and state.forecast.traffic.has_begun) or state.last_step.quiet > _LONG_GAP:
        return False
    # A period's last minutes may bid freely, to use up a small lead over the target.
    return allowed.mu > wanted.mu or (not wanted.mu and state.goal.is_on_target(context.inputs))


def _note_auctions(
    last_step: LastStep, inputs: PacingInputs, outcomes: Outcomes, first_price: Mask
) -> None:
    own = inputs.auction == "first_price"
    weight = amounts(outcomes, "weight") * is_type(outcomes, *_BIDS)
    if own != last_step.first_price:
        last_step.first_price, last_step.other_share, last_step.typed_requests = own, 0.0, 0.0
    elif weight.any():
        total = last_step.typed_requests + float(weight.sum())
        other = last_step.other_share * last_step.typed_requests + weight @ (first_price != own)
        last_step.other_share = float(other / total)
        last_step.typed_requests = min(total, _TYPED_REQUESTS)


def _note_gaps(context: PolicyContext, evidence: Evidence) -> None:
    """After a pause or an outage μ is about catching up, and must not open the next period."""
    last_step = context.state.last_step
    last_step.quiet += max(context.progress - context.inputs.period.progress(last_step.at_s), 0)
    has_begun = context.state.forecast.traffic.seen.any()
    if context.inputs.was_open and (evidence.requests.any() or not has_begun):
        last_step.quiet = 0.0
    if last_step.quiet > _LONG_GAP:
        last_step.interrupted = 1.0


def _notice_changes(context: PolicyContext, source: Plan | None) -> None:
    """`source` is the plan before it was moved to the scale in force."""
    inputs, state, plan = context.inputs, context.state, context.supply.plan
    last_step, period = state.last_step, inputs.period
    basis = 2 * source.fingerprint + (inputs.auction == "first_price") if source else 0
    max_bid_cpm = (inputs.max_bid_cpm or 0.0) if plan and plan.prices else 0.0
    if basis != last_step.basis or max_bid_cpm != last_step.max_bid_cpm:
        state.forecast = state.forecast.afresh()
    if plan and plan.ladder and last_step.shades and (basis != last_step.basis or not state.shader):
        state.shader = Shader.starting_at(plan.ladder, plan.rows)
    last_step.basis, last_step.max_bid_cpm = basis, max_bid_cpm

    if period.start_s == last_step.period_start_s and math.isclose(
        period.active_s, last_step.active_s
    ):
        return
    state.forecast.start_period()
    if last_step.period_start_s < period.start_s:
        last_step.mu = last_step.settled_mu
    if not math.isnan(last_step.period_start_s):
        # An edit may change what counts as the period's spend, as from a day's to a flight's.
        edited = last_step.at_s > period.start_s
        last_step.edited_s = inputs.now_s if edited else 0.0
        last_step.spent = last_step.edited_spent = inputs.spent if edited else 0.0
        last_step.opening_mu = last_step.mu
        last_step.lead = last_step.quiet = last_step.interrupted = 0.0
    last_step.period_start_s, last_step.active_s = period.start_s, period.active_s


def _keep_record(state: PolicyState, inputs: PacingInputs, evidence: Evidence) -> DayRecord | None:
    """Adds to today's record, and returns yesterday's if the day has turned."""
    last_step, period, now_s = state.last_step, inputs.period, inputs.now_s
    last_step.clock_offset_s = round(float(period.clock_s(np.array(now_s))) - now_s) % DAY_S
    hour = ((evidence.time_s + last_step.clock_offset_s) // 3600).astype(np.intp) % HOURS
    from_s, finished = last_step.at_s, None
    if inputs.day > state.record.day:
        midnight_s = now_s - (now_s + last_step.clock_offset_s) % DAY_S
        earlier = evidence.time_s < midnight_s
        finished = state.record
        state.record = DayRecord(inputs.day, value_scale=finished.value_scale)
        finished.add(evidence.tally(np.where(earlier, hour, HOURS), HOURS))
        if inputs.was_open:
            finished.watched[-1] += min(max(midnight_s - from_s, 0), LONGEST_WAIT_S) / 3600
        hour, from_s = np.where(earlier, HOURS, hour), max(from_s, midnight_s)
    if len(hour):
        state.record.add(evidence.tally(hour, HOURS))
    if inputs.was_open:
        state.record.watch(period.cover(from_s, now_s))
    state.record.win_cost = last_step.win_cost
    return finished


def _next_step_s(context: PolicyContext) -> float:
    inputs, timeline = context.inputs, context.supply.timeline
    now_s, traffic = inputs.now_s, context.state.forecast.traffic
    elapsed_s = timeline.period.elapsed_s(now_s)
    left_s = timeline.period.active_s - elapsed_s
    latest_s = now_s + LONGEST_WAIT_S
    if left_s <= 0:
        end_s = inputs.period.end_s
        return min(end_s, latest_s) if now_s < end_s else latest_s
    interval_s = min(timeline.period.active_s / STEPS_PER_PERIOD, LONGEST_WAIT_S)
    if left_s < 3 * interval_s:
        interval_s /= 4  # to land on the budget
    if context.supply.plan is None and traffic.seen.any() and not traffic.earlier.any():
        # A rate measured over a moment is good for about as long again.
        latest_s = min(latest_s, now_s + max(traffic.watched.sum() * BUCKET_S, interval_s / 64))
    tick = math.floor(elapsed_s / interval_s - inputs.phase + 0.01) + 1 + inputs.phase
    return min(timeline.period.time_after(tick * interval_s), latest_s)
