"""The pacing step: learn from the outcomes since the last one, then choose the next bid rule."""

import math
from dataclasses import dataclass, field, replace

from pacing_core.pacing.bid_rule import BLIND_SHADING, BidRule
from pacing_core.pacing.control.context import PolicyContext
from pacing_core.pacing.control.deal import at_the_rate, shortfall
from pacing_core.pacing.control.holds import cap_on_bids_cpm, with_holds
from pacing_core.pacing.control.policies import rule_for_budget
from pacing_core.pacing.control.scale import follow_objective, scaled, unscaled_rule
from pacing_core.pacing.control.schedule import LONGEST_WAIT_S as LONGEST_WAIT_S
from pacing_core.pacing.control.schedule import OUTCOMES_PER_STEP, next_step_s, spend_per_step
from pacing_core.pacing.control.schedule import STEPS_PER_PERIOD as STEPS_PER_PERIOD
from pacing_core.pacing.control.target import kept_to_target, target_binds
from pacing_core.pacing.estimate.clicks import Clicks
from pacing_core.pacing.estimate.first_price.shader import updated
from pacing_core.pacing.estimate.today import recorded
from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.levels import spend_at
from pacing_core.pacing.outcomes import AuctionType, Outcomes, OutcomeType, is_auction, is_type
from pacing_core.pacing.plan import DayRecord, Plan
from pacing_core.pacing.plan.suited import suited
from pacing_core.pacing.published import Outlook
from pacing_core.pacing.state import PolicyState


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
    deal_shortfall: float = 0.0  # share of the budget that winning every request would leave
    outlook: Outlook = field(default_factory=Outlook)
    today: DayRecord | None = field(default=None, compare=False)  # so far

    def is_due(self, now_s: float, spend: float, outcomes: int) -> bool:
        """Whether the next step is, after that much spend and that many outcomes."""
        return (
            now_s >= self.next_step_s
            or spend >= self.after_spend
            or outcomes >= self.after_outcomes
        )


def step(state: bytes | None, inputs: PacingInputs, plan: Plan | None, outcomes: Outcomes) -> Step:
    bids_at_s = outcomes["bid_at_s"][outcomes["bid_at_s"] > 0]
    known = PolicyState.resumed(state, inputs, float(bids_at_s.min(initial=math.inf)))
    plan = suited(plan, inputs)
    context, finished = _observe(known, inputs, plan, outcomes)
    inputs, goal = context.inputs, known.goal

    wanted = rule_for_budget(context)
    allowed = kept_to_target(wanted, context)
    cap_cpm = cap_on_bids_cpm(context)
    rule = with_holds(allowed, cap_cpm, context)
    if goal:
        rule = scaled(rule, known, inputs)
    if known.auctions.shades:
        shading = known.shader.tables(rule.mu) if known.shader else {0: BLIND_SHADING}
        rule = replace(rule, shading=shading)

    known.remember(rule, cap_cpm, inputs)
    return Step(
        state=known.to_bytes(),
        rule=rule,
        next_step_s=next_step_s(context),
        after_spend=spend_per_step(inputs) * inputs.cost_ratio,
        after_outcomes=OUTCOMES_PER_STEP if known.last_step.value_scale else 1,
        record=finished,
        starved_by_holds=inputs.holds == "full" and known.refusals.is_starved(inputs),
        target_binds=target_binds(context, wanted, allowed),
        correction=goal.conversions.correction if goal else 1.0,
        deal_shortfall=shortfall(context),
        outlook=_outlook(context, rule),
        today=known.record,
    )


def opening_rule(inputs: PacingInputs) -> BidRule:
    """What a budget with no plan bids by until its first step."""
    rule = unscaled_rule(inputs)
    return replace(rule, shading={0: BLIND_SHADING}) if inputs.auction == "first_price" else rule


def _observe(
    state: PolicyState, inputs: PacingInputs, source: Plan | None, outcomes: Outcomes
) -> tuple[PolicyContext, DayRecord | None]:
    """Shows the outcomes to each estimator. Also gives the record of a day that has ended."""
    state.clicks = (state.clicks or Clicks()) if inputs.bills_clicks else None
    if state.clicks:
        state.clicks.observe(outcomes, inputs)
        inputs = state.clicks.in_expected_cost(inputs)
    outcomes, plan = follow_objective(state, inputs, source, outcomes), source
    if inputs.contract_cpm:
        outcomes = at_the_rate(outcomes, inputs.contract_cpm, inputs.max_bid_cpm)
        inputs = replace(inputs, max_bid_cpm=None)  # it caps no price of these
    if state.goal:
        inputs = replace(inputs, min_spend=0.0)  # it spends all that it may anyway
        plan = source.at_scale(state.last_step.value_scale) if source else None

    from_s, last = state.last_step.at_s, state.last_step.rule
    state.follow_period(inputs)
    state.notices.observe(outcomes, inputs, from_s)
    state.refusals.observe(outcomes, inputs, from_s, last)
    # A bid that never met the market might as well not have been asked for.
    outcomes = outcomes[~is_type(outcomes, OutcomeType.UNTESTED)]
    state.auctions.observe(outcomes, inputs)
    timely = state.notices.with_open_bids(outcomes, inputs, from_s, last.mu)
    evidence = state.losses.observe(timely, inputs, last)
    state.record, finished = recorded(
        state.record, evidence, inputs, from_s, state.notices.win_cost
    )

    state.follow_plan(source, plan, inputs)
    first_price_share, doubt = state.auctions.first_price_share, state.losses.doubt
    supply = state.forecast.observe(evidence, inputs, from_s, plan, first_price_share, doubt)
    state.activity.observe(evidence, inputs, from_s, bool(state.forecast.traffic.seen.any()))
    first_price = outcomes[is_auction(outcomes, AuctionType.FIRST_PRICE)]
    state.shader = updated(state.shader, first_price, inputs) if state.auctions.shades else None
    return PolicyContext(inputs, state, supply), finished


def _outlook(context: PolicyContext, rule: BidRule) -> Outlook:
    inputs, state, has_plan = context.inputs, context.state, context.supply.plan is not None
    forecast, activity, level = state.forecast, state.activity, math.log1p(rule.mu)
    has_begun = activity.last_request_s is not None or forecast.traffic.has_begun
    to_come = 0.0
    if has_begun and not activity.is_silent and context.horizon >= 1e-12:
        level_bid = max(level, math.log1p(inputs.account_mu)) if inputs.account_mu > 0 else level
        to_come = spend_at(context.spend_to_go, level_bid) * rule.participation
    return Outlook(
        traffic_ratio=forecast.traffic.over_plan if has_plan else None,
        cost_ratio=forecast.cost.over_plan(level, state.notices.win_cost) if has_plan else None,
        spend_to_come=max(min(to_come, inputs.budget - inputs.spent), 0) * inputs.cost_ratio,
        has_begun=has_begun,
        first_request_s=activity.first_request_s,
        last_request_s=activity.last_request_s,
        paused_s=activity.paused_s,
        refused_share=state.refusals.refused_share,
        below_floor_share=state.refusals.below_floor_share,
        send_days=forecast.sends.spacing_days or None,
    )
