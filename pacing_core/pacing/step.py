"""The pacing step: learn from the outcomes since the last one, then choose the next bid rule."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pacing_core.pacing.bid_rule import BLIND_SHADING, BidRule
from pacing_core.pacing.evidence import Evidence
from pacing_core.pacing.first_price.shader import Shader, updated
from pacing_core.pacing.forecast import Forecast
from pacing_core.pacing.outcomes import Outcomes
from pacing_core.pacing.policies import POLICIES, Moment
from pacing_core.pacing.record import HOURS, DayRecord
from pacing_core.pacing.situation import DAY_S, Situation
from pacing_core.pacing.state import Marks, State
from pacing_core.pacing.surface import Plan
from pacing_core.pacing.timeline import BUCKET_S, Timeline
from pacing_core.pacing.traffic import Supply

STEPS_PER_PERIOD = 288
LONGEST_WAIT_S = 600.0
_SPEND_PER_STEP = 0.005  # of the budget
_OUTCOMES_PER_STEP = 4096
_RECENT_WINS = 500
_LANDING = 0.9  # the progress from which μ is about finishing, not about the market


@dataclass(frozen=True)
class Step:
    state: bytes
    rule: BidRule
    # The next step is due at the first of these three.
    next_step_s: float
    after_spend: float
    after_outcomes: int
    record: DayRecord | None  # of the day that has just ended


def step(state: bytes | None, situation: Situation, plan: Plan | None, outcomes: Outcomes) -> Step:
    known = State.from_bytes(state) or State(
        Marks(situation.now_s, spent=situation.spent), DayRecord(situation.day)
    )
    marks = known.marks
    moment = Moment(situation, known, Supply(plan, situation.period, situation.auction))
    evidence = Evidence(outcomes, situation, BidRule(marks.mu, marks.participation), marks.expired)
    marks.expired = min(evidence.expired, situation.budget)

    kept = math.exp(-len(evidence.paid) / _RECENT_WINS)
    marks.paid = marks.paid * kept + float(evidence.paid.sum())
    marks.paid_squares = marks.paid_squares * kept + float(evidence.paid @ evidence.paid)
    finished = _keep_record(known, situation, evidence)
    _notice_changes(moment)
    known.forecast.observe(moment.supply, evidence, marks.at_s, situation.now_s, moment.horizon)

    rule = _choose(moment)
    if situation.auction == "first_price":
        known.shader = updated(known.shader, outcomes, situation)
        shading = known.shader.tables(rule.mu) if known.shader else {0: BLIND_SHADING}
        rule = replace(rule, shading=shading)
    else:
        known.shader = None

    marks.at_s, marks.spent = max(marks.at_s, situation.now_s), situation.spent
    marks.mu, marks.participation = rule.mu, rule.participation
    if moment.progress < _LANDING and situation.spent < situation.budget:
        marks.settled_mu = rule.mu
    left = situation.budget - situation.spent
    after_spend = min(_SPEND_PER_STEP * situation.budget, left / 4 if left > 0 else math.inf)
    return Step(
        state=known.to_bytes(),
        rule=rule,
        next_step_s=max(_next_step_s(moment), situation.now_s + 1e-3),
        after_spend=max(after_spend, _SPEND_PER_STEP * situation.budget / 16, 1e-9),
        after_outcomes=_OUTCOMES_PER_STEP,
        record=finished,
    )


def _choose(moment: Moment) -> BidRule:
    situation, marks = moment.situation, moment.state.marks
    if situation.delivery == "asap":
        return BidRule(0.0)
    if situation.budget <= 0 or moment.horizon < 1e-12:
        return BidRule(marks.mu)
    return POLICIES[situation.policy](moment)


def _notice_changes(moment: Moment) -> None:
    situation, state, supply = moment.situation, moment.state, moment.supply
    marks = state.marks
    basis = 2 * supply.plan.fingerprint + (situation.auction == "first_price") if supply.plan else 0
    if basis != marks.basis:
        state.forecast, marks.basis = Forecast(), basis
        if supply.plan and supply.plan.ladder:
            state.shader = Shader.starting_at(supply.plan.ladder, supply.plan.rows)
    period = (situation.period.start_s, supply.timeline.active_s)
    if period != (marks.period_start_s, marks.active_s):
        state.forecast.start_period()
        if marks.period_start_s < situation.period.start_s:
            marks.mu = marks.opening_mu = marks.settled_mu
            marks.spent = 0 if marks.at_s <= situation.period.start_s else situation.spent
        marks.period_start_s, marks.active_s = period


def _keep_record(state: State, situation: Situation, evidence: Evidence) -> DayRecord | None:
    """Adds to today's record, and returns yesterday's if the day has turned."""
    marks, period, now_s = state.marks, situation.period, situation.now_s
    if len(period.span_start_s):
        span = max(int(period.span_start_s.searchsorted(now_s, side="right")) - 1, 0)
        marks.clock_offset_s = float(period.span_clock_s[span] - period.span_start_s[span]) % DAY_S
    hour = ((evidence.time_s + marks.clock_offset_s) // 3600).astype(np.intp) % HOURS
    from_s, finished = marks.at_s, None
    if situation.day > state.record.day:
        midnight_s = now_s - (now_s + marks.clock_offset_s) % DAY_S
        earlier = evidence.time_s < midnight_s
        finished, state.record = state.record, DayRecord(situation.day)
        finished.add(evidence.tally(np.where(earlier, hour, HOURS), HOURS))
        finished.watched[-1] += min(max(midnight_s - from_s, 0), LONGEST_WAIT_S) / 3600
        hour, from_s = np.where(earlier, HOURS, hour), max(from_s, midnight_s)
    if len(hour):
        state.record.add(evidence.tally(hour, HOURS))
    state.record.watch(Timeline(period).cover(from_s, now_s))
    state.record.win_cost = marks.win_cost
    return finished


def _next_step_s(moment: Moment) -> float:
    situation, timeline = moment.situation, moment.supply.timeline
    now_s, traffic = situation.now_s, moment.state.forecast.traffic
    elapsed_s = timeline.elapsed_s(now_s)
    left_s = timeline.active_s - elapsed_s
    latest_s = now_s + LONGEST_WAIT_S
    if left_s <= 0:
        end_s = situation.period.end_s
        return min(end_s, latest_s) if now_s < end_s else latest_s
    interval_s = min(timeline.active_s / STEPS_PER_PERIOD, LONGEST_WAIT_S)
    if left_s < 3 * interval_s:
        interval_s /= 4  # to land on the budget
    if moment.supply.plan is None and traffic.seen.any() and not traffic.earlier.any():
        # A rate measured over a moment is good for about as long again.
        latest_s = min(latest_s, now_s + max(traffic.watched.sum() * BUCKET_S, interval_s / 64))
    tick = math.floor(elapsed_s / interval_s - situation.phase + 0.01) + 1 + situation.phase
    return min(timeline.moment_after(tick * interval_s), latest_s)
