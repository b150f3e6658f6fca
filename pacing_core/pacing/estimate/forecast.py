"""What each level will spend from now on: requests × the cost of one.

Each is the plan's, corrected by what has happened so far. Both corrections look back about as far
as the forecast looks ahead, so they are steady early in a period and quick near its end.
"""

from dataclasses import dataclass, field, replace

from pacing_core.pacing.estimate.cost import Cost
from pacing_core.pacing.estimate.evidence import Evidence
from pacing_core.pacing.estimate.traffic import SLOTS, Traffic
from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.levels import Floats, falling
from pacing_core.pacing.plan.supply import Supply


@dataclass(eq=False)
class Forecast:
    """How live traffic and costs have compared with the plan's."""

    traffic: Traffic = field(default_factory=Traffic)
    cost: Cost = field(default_factory=Cost)

    def observe(
        self,
        supply: Supply,
        evidence: Evidence,
        from_s: float,
        inputs: PacingInputs,
        memory: float,
    ) -> None:
        """`memory` is how far back costs count as recent, as a share of the period."""
        timeline, now_s = supply.timeline, inputs.now_s
        if supply.plan is None and not self.traffic.seen.any():
            # The wait for the first request says nothing of the rate after it.
            from_s = max(from_s, evidence.time_s.min(initial=now_s))
        before, now = timeline.period.progress(from_s), timeline.period.progress(now_s)
        if inputs.was_open:
            own = evidence.requests * (evidence.time_s >= timeline.period.start_s)
            bucket, cover = timeline.bucket_of(evidence.time_s), timeline.cover(from_s, now_s)
            self.traffic.observe(supply, bucket, own, cover, (before + now) / 2)
        self.cost.observe(supply, evidence, max(now - before, 0) / max(memory, 1 / SLOTS))

    def afresh(self) -> "Forecast":
        """For another plan: no corrections, but traffic still comes as it did."""
        return Forecast(Traffic(lull_s=self.traffic.lull_s))

    def for_a_whole_period(self) -> "Forecast":
        return replace(self, cost=self.cost.for_a_whole_period())

    def start_period(self) -> None:
        if self.traffic.seen.any():
            self.cost.start_period()
        self.traffic.start_period()

    def spend(
        self, supply: Supply, now_s: float, until_s: float, horizon: float, win_cost: float
    ) -> Floats:
        """By level: the spend to expect between the two moments."""
        requests = self.traffic.requests(supply, now_s, until_s, horizon)
        return falling(requests @ supply.cost * self.cost.ratio(supply, win_cost))
