"""What a budget remembers between steps. It is stored by name: see `by_name.py`."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Self

from pacing_core.pacing.bid_rule import BidRule
from pacing_core.pacing.by_name import Tree, pack_tree, sound_parts, tree_of, unpack_tree
from pacing_core.pacing.estimate.activity import Activity
from pacing_core.pacing.estimate.auction_mix import AuctionMix
from pacing_core.pacing.estimate.clicks import Clicks
from pacing_core.pacing.estimate.evidence import Losses
from pacing_core.pacing.estimate.first_price.shader import Shader
from pacing_core.pacing.estimate.forecast import Forecast
from pacing_core.pacing.estimate.goal import Goal
from pacing_core.pacing.estimate.notices import Notices
from pacing_core.pacing.estimate.refusals import Refusals
from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.old_states import tree_of_old_click_costs, tree_of_old_state
from pacing_core.pacing.plan.record import DayRecord
from pacing_core.pacing.plan.surface import Plan

_TAG = b"stp3"
_LANDING = 0.9  # the progress from which μ is about finishing, not about the market


@dataclass
class LastStep:
    """What the last step was told, and what it decided."""

    at_s: float
    spent: float = 0.0
    period_start_s: float = -math.inf
    active_s: float = 0.0
    # When the period was last edited, and its spend then.
    edited_s: float = 0.0
    edited_spent: float = 0.0
    # What the forecast corrects: a number for the plan and the auction type, and the maximum bid.
    basis: float = 0.0
    max_bid_cpm: float = 0.0

    mu: float = 0.0
    opening_mu: float = 0.0  # of this period
    settled_mu: float = 0.0  # before the last tenth of the period, where μ swings to land
    participation: float = 1.0
    cap_cpm: float = 0.0  # the policy's own on bids; 0 is none
    value_scale: float = 1.0  # of every value and level in the state; 0 while none is known

    @property
    def rule(self) -> BidRule:
        return BidRule(self.mu, self.participation, max_bid_cpm=self.cap_cpm or math.inf)

    def start_period(self, inputs: PacingInputs) -> None:
        period = inputs.period
        if self.period_start_s < period.start_s:
            self.mu = self.settled_mu
        if self.period_start_s > -math.inf:
            # An edit may change what counts as the period's spend, as from a day's to a flight's.
            edited = self.at_s > period.start_s
            self.edited_s = inputs.now_s if edited else 0.0
            self.spent = self.edited_spent = inputs.spent if edited else 0.0
            self.opening_mu = self.mu
        self.period_start_s, self.active_s = period.start_s, period.active_s

    def move_to_scale(self, value_scale: float, shift: float) -> None:
        self.value_scale = value_scale
        for name in ("mu", "opening_mu", "settled_mu"):
            if mu := getattr(self, name):  # 0 stands for the highest bids allowed
                setattr(self, name, max((1 + mu) * math.exp(shift) - 1, 0))


@dataclass
class Leads:
    """Shares of the budget spent too soon. Each belongs to one feedback loop of `control/`."""

    even: float = 0.0
    cliff: float = 0.0


@dataclass
class PolicyState:
    """The policy's whole memory of one budget."""

    last_step: LastStep
    record: DayRecord
    forecast: Forecast = field(default_factory=Forecast)
    activity: Activity = field(default_factory=Activity)
    auctions: AuctionMix = field(default_factory=AuctionMix)
    notices: Notices = field(default_factory=Notices)
    losses: Losses = field(default_factory=Losses)
    refusals: Refusals = field(default_factory=Refusals)
    leads: Leads = field(default_factory=Leads)
    clicks: Clicks | None = None
    shader: Shader | None = None
    goal: Goal | None = None

    @classmethod
    def resumed(cls, packed: bytes | None, inputs: PacingInputs, first_s: float = math.inf) -> Self:
        """A part that cannot be read starts afresh, which is safe: the ledger has the money.

        `first_s` is the time of the earliest outcome, which may be from before the first step.
        """
        start_s = min(inputs.now_s, max(first_s, inputs.period.start_s))
        fresh = {"last_step": LastStep(start_s, inputs.spent), "record": DayRecord(inputs.day)}
        parts: dict[str, Any] = fresh | sound_parts(cls, _tree(packed))
        return cls(**parts)

    def to_bytes(self) -> bytes:
        return pack_tree(_TAG, tree_of(self))

    def follow_plan(self, source: Plan | None, plan: Plan | None, inputs: PacingInputs) -> None:
        """Drops the corrections to another plan. `plan` is `source` at the scale in force."""
        last_step = self.last_step
        basis = 2 * source.fingerprint + (inputs.auction == "first_price") if source else 0
        max_bid_cpm = (inputs.max_bid_cpm or 0.0) if plan and plan.prices else 0.0
        is_new = basis != last_step.basis
        if is_new or max_bid_cpm != last_step.max_bid_cpm:
            self.forecast = self.forecast.afresh()
        if plan and plan.ladder and self.auctions.shades and (is_new or not self.shader):
            self.shader = Shader.starting_at(plan.ladder, plan.rows)
        last_step.basis, last_step.max_bid_cpm = basis, max_bid_cpm

    def follow_period(self, inputs: PacingInputs) -> None:
        last_step, period = self.last_step, inputs.period
        is_same = math.isclose(period.active_s, last_step.active_s)
        if not (is_same and period.start_s == last_step.period_start_s):
            self.forecast.start_period()
            self.activity.start_period()
            self.refusals.start_period()
            self.leads = Leads()
            last_step.start_period(inputs)

    def remember(self, rule: BidRule, cap_cpm: float, inputs: PacingInputs) -> None:
        """Makes this step the last."""
        last_step = self.last_step
        last_step.at_s, last_step.spent = max(last_step.at_s, inputs.now_s), inputs.spent
        last_step.mu, last_step.participation = rule.mu, rule.participation
        last_step.cap_cpm = cap_cpm
        # After a pause or an outage μ is about catching up, and must not open the next period.
        is_usual = inputs.spent < inputs.budget and not self.activity.was_interrupted
        if is_usual and inputs.period.progress(inputs.now_s) < _LANDING:
            last_step.settled_mu = rule.mu

    def move_to_scale(self, value_scale: float, is_planned: bool) -> None:
        """Keeps all that was learnt, for values multiplied by another scale."""
        shift = math.log(value_scale / (self.last_step.value_scale or value_scale))
        self.last_step.move_to_scale(value_scale, shift)
        self.record = self.record.at_scale(value_scale)
        self.forecast.cost.move_levels(shift, is_planned)
        self.notices.move_levels(shift)
        if self.shader:
            self.shader.move_levels(shift)
        if self.goal:
            self.goal.returns.move_levels(shift)


def running_record(state: bytes) -> DayRecord | None:
    """Today so far, if any request has been seen."""
    parts = sound_parts(PolicyState, {"record": _tree(state).get("record", {})})
    record: DayRecord | None = parts.get("record")
    return record if record and record.requests.any() else None


def with_old_click_costs(state: bytes | None, click_costs: bytes) -> bytes:
    """The state, with what format 2 stored beside it."""
    return pack_tree(_TAG, tree_of_old_click_costs(click_costs) | _tree(state))


def _tree(packed: bytes | None) -> Tree:
    if packed:
        with suppress(ValueError, OverflowError):
            is_named = packed.startswith(_TAG)
            return unpack_tree(_TAG, packed) if is_named else tree_of_old_state(packed)
    return {}
