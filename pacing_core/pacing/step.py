"""The pacing step: learn from the outcomes since the last one, then choose the next bid rule."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pacing_core.pacing.bid_rule import BLIND_SHADING, BidRule
from pacing_core.pacing.evidence import Evidence
from pacing_core.pacing.first_price.shader import Shader, updated
from pacing_core.pacing.forecast import Forecast
from pacing_core.pacing.inputs import DAY_S, PacingInputs
from pacing_core.pacing.outcomes import Outcomes
from pacing_core.pacing.policies import POLICIES, PolicyContext
from pacing_core.pacing.record import HOURS, DayRecord
from pacing_core.pacing.state import LastStep, PolicyState
from pacing_core.pacing.surface import Plan
from pacing_core.pacing.timeline import Timeline
from pacing_core.pacing.traffic import Supply
from pacing_core.period import BUCKET_S

STEPS_PER_PERIOD = 288
LONGEST_WAIT_S = 600.0
_SPEND_PER_STEP = 0.005  # of the budget
_OUTCOMES_PER_STEP = 4096
_RECENT_WINS = 500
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
    last_step = known.last_step
    context = PolicyContext(inputs, known, Supply(plan, inputs.period, inputs.auction))
    evidence = Evidence(
        outcomes, inputs, BidRule(last_step.mu, last_step.participation), last_step.expired
    )
    last_step.expired = min(evidence.expired, inputs.budget)

    kept = math.exp(-len(evidence.paid) / _RECENT_WINS)
    last_step.paid = last_step.paid * kept + float(evidence.paid.sum())
    last_step.paid_squares = last_step.paid_squares * kept + float(evidence.paid @ evidence.paid)
    finished = _keep_record(known, inputs, evidence)
    _notice_changes(context)
    known.forecast.observe(context.supply, evidence, last_step.at_s, inputs.now_s, context.horizon)

    rule = _choose(context)
    if inputs.auction == "first_price":
        known.shader = updated(known.shader, outcomes, inputs)
        shading = known.shader.tables(rule.mu) if known.shader else {0: BLIND_SHADING}
        rule = replace(rule, shading=shading)
    else:
        known.shader = None

    last_step.at_s, last_step.spent = max(last_step.at_s, inputs.now_s), inputs.spent
    last_step.mu, last_step.participation = rule.mu, rule.participation
    if context.progress < _LANDING and inputs.spent < inputs.budget:
        last_step.settled_mu = rule.mu
    left = inputs.budget - inputs.spent
    after_spend = min(_SPEND_PER_STEP * inputs.budget, left / 4 if left > 0 else math.inf)
    return Step(
        state=known.to_bytes(),
        rule=rule,
        next_step_s=max(_next_step_s(context), inputs.now_s + 1e-3),
        after_spend=max(after_spend, _SPEND_PER_STEP * inputs.budget / 16, 1e-9),
        after_outcomes=_OUTCOMES_PER_STEP,
        record=finished,
    )


def _choose(context: PolicyContext) -> BidRule:
    inputs, last_step = context.inputs, context.state.last_step
    if inputs.delivery == "asap":
        return BidRule(0.0)
    if inputs.budget <= 0 or context.horizon < 1e-12:
        return BidRule(last_step.mu)
    return POLICIES[inputs.policy](context)


def _notice_changes(context: PolicyContext) -> None:
    inputs, state, supply = context.inputs, context.state, context.supply
    last_step = state.last_step
    basis = 2 * supply.plan.fingerprint + (inputs.auction == "first_price") if supply.plan else 0
    if supply.plan and supply.plan.ladder and not state.shader and inputs.auction == "first_price":
        state.shader = Shader.starting_at(supply.plan.ladder, supply.plan.rows)
    if basis != last_step.basis:
        state.forecast, last_step.basis = Forecast(), basis
        if supply.plan and supply.plan.ladder:
            state.shader = Shader.starting_at(supply.plan.ladder, supply.plan.rows)
    period = (inputs.period.start_s, inputs.period.active_s)
    if period != (last_step.period_start_s, last_step.active_s):
        state.forecast.start_period()
        if last_step.period_start_s < inputs.period.start_s:
            last_step.mu = last_step.opening_mu = last_step.settled_mu
            last_step.spent = 0 if last_step.at_s <= inputs.period.start_s else inputs.spent
        last_step.period_start_s, last_step.active_s = period


def _keep_record(state: PolicyState, inputs: PacingInputs, evidence: Evidence) -> DayRecord | None:
    """Adds to today's record, and returns yesterday's if the day has turned."""
    last_step, period, now_s = state.last_step, inputs.period, inputs.now_s
    last_step.clock_offset_s = round(float(period.clock_s(np.array(now_s))) - now_s) % DAY_S
    hour = ((evidence.time_s + last_step.clock_offset_s) // 3600).astype(np.intp) % HOURS
    from_s, finished = last_step.at_s, None
    if inputs.day > state.record.day:
        midnight_s = now_s - (now_s + last_step.clock_offset_s) % DAY_S
        earlier = evidence.time_s < midnight_s
        finished, state.record = state.record, DayRecord(inputs.day)
        finished.add(evidence.tally(np.where(earlier, hour, HOURS), HOURS))
        finished.watched[-1] += min(max(midnight_s - from_s, 0), LONGEST_WAIT_S) / 3600
        hour, from_s = np.where(earlier, HOURS, hour), max(from_s, midnight_s)
    if len(hour):
        state.record.add(evidence.tally(hour, HOURS))
    state.record.watch(Timeline(period).cover(from_s, now_s))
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
