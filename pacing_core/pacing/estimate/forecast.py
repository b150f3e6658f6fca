"""What each level will spend from now on: requests × the cost of one.

Each is the plan's, corrected by what has happened so far. Both corrections look back about as far
as the forecast looks ahead, so they are steady early in a period and quick near its end.
"""

from dataclasses import dataclass, field, replace

from pacing_core.pacing.estimate.cost import Cost
from pacing_core.pacing.estimate.day_shape import DayShape
from pacing_core.pacing.estimate.evidence import Evidence
from pacing_core.pacing.estimate.sends import Sends
from pacing_core.pacing.estimate.traffic import SLOTS, Traffic
from pacing_core.pacing.inputs import DAY_S, PacingInputs
from pacing_core.pacing.levels import Floats, falling
from pacing_core.pacing.plan import Plan
from pacing_core.pacing.plan.supply import BLIND, KNOWN, Supply

_EVEN_HORIZON = 1 / 48  # of the period, or of a day if that is less


@dataclass(eq=False)
class Forecast:
    """How live traffic and costs have compared with the plan's."""

    traffic: Traffic = field(default_factory=Traffic)
    cost: Cost = field(default_factory=Cost)
    day: DayShape = field(default_factory=DayShape)  # while there is no plan
    sends: Sends = field(default_factory=Sends)

    def observe(
        self,
        evidence: Evidence,
        inputs: PacingInputs,
        from_s: float,
        plan: Plan | None,
        first_price_share: float,
        doubt: float,
    ) -> Supply:
        """Gives the plan laid over the period, with the shape of day that is now likely."""
        period, now_s, times_s = inputs.period, inputs.now_s, evidence.time_s
        own = evidence.requests * (times_s >= period.start_s)
        self.sends.observe(float(evidence.requests.sum()), inputs, from_s)
        if plan is None and not self.traffic.seen.any():
            # The wait for the first request says nothing of the rate after it.
            from_s = max(from_s, times_s.min(initial=now_s))
        if plan is None and inputs.was_open:
            self.day.observe(period, times_s, own, from_s, now_s)
        supply = self.supply(plan, inputs, first_price_share)
        if inputs.was_open:
            self.traffic.observe(supply, times_s, own, from_s, now_s)
        passed = max(period.progress(now_s) - period.progress(from_s), 0)
        self.cost.observe(supply, evidence, passed / max(self.horizon(inputs) * doubt, 1 / SLOTS))
        return supply

    def afresh(self) -> "Forecast":
        """For another plan: no corrections, but traffic still comes as it did."""
        return Forecast(Traffic(lull_s=self.traffic.lull_s), sends=self.sends)

    def for_a_whole_period(self) -> "Forecast":
        return replace(self, cost=self.cost.for_a_whole_period())

    def start_period(self) -> None:
        if self.traffic.seen.any():
            self.cost.start_period()
        self.traffic.start_period()

    def supply(self, plan: Plan | None, inputs: PacingInputs, first_price_share: float) -> Supply:
        return Supply(plan or self.day.likely_week(inputs.usual_traffic), inputs, first_price_share)

    def goes_by_sends(self, supply: Supply) -> bool:
        return not supply.allows_for_quiet_days and bool(self.sends.spacing_days)

    def is_even(self, inputs: PacingInputs) -> bool:
        """No rate can be steady between sends, so there each send gets its share instead."""
        return inputs.delivery == "even" and not self.sends.spacing_days

    def horizon(self, inputs: PacingInputs) -> float:
        """How far ahead to look, as a share of the period."""
        period = inputs.period
        ahead = _EVEN_HORIZON * DAY_S / max(period.active_s, DAY_S) if self.is_even(inputs) else 1
        return min(1 - period.progress(inputs.now_s), ahead)

    def spend(
        self, supply: Supply, now_s: float, until_s: float, horizon: float, win_cost: float
    ) -> Floats:
        """By level: the spend to expect between the two moments."""
        if self.goes_by_sends(supply):
            planned = supply.requests[KNOWN if supply.plan else BLIND]
            requests = planned / planned.sum() * self.sends.requests_until(now_s, until_s)
        else:
            requests = self.traffic.requests(supply, now_s, until_s, horizon)
        return falling(requests @ supply.cost * self.cost.ratio(supply, win_cost))
