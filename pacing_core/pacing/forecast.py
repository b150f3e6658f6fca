"""What each level will spend from now on: the plan, corrected by what has happened so far.

Spend is requests × cost per request, and each has its own correction. Both look back about as far
as the forecast looks ahead, so they are steady early in a period and quick near its end.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from pacing_core.pacing.evidence import Evidence
from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.levels import BINS, TINY, Floats, above, all_finite, by_bin, falling
from pacing_core.pacing.traffic import PLAN_WEIGHT, SLOTS, Supply, Traffic, shrunk

_WHOLE, _RECENT = 0, 1  # the period so far, and its latest part

# With this many wins, chance blurs two days' costs by as much as days usually differ: about 20%.
_NOISE_WINS = 50
_NOISE_WINS_UNPLANNED = 10  # the assumed curve is a far weaker guess than a plan


@dataclass(eq=False)
class Forecast:
    """How live traffic and costs have compared with the plan's."""

    traffic: Traffic = field(default_factory=Traffic)
    # By stretch of time and level bin: the spend revealed, and the plan's for those requests.
    seen: Floats = field(default_factory=lambda: np.zeros((2, BINS)))
    planned: Floats = field(default_factory=lambda: np.zeros((2, BINS)))

    def __post_init__(self) -> None:
        self.seen, self.planned = self.seen.reshape(2, BINS), self.planned.reshape(2, BINS)

    @property
    def is_sound(self) -> bool:
        return all_finite(self.seen, self.planned, *vars(self.traffic).values())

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
        bucket = timeline.bucket_of(evidence.time_s)
        if inputs.was_open:
            own = evidence.requests * (evidence.time_s >= timeline.period.start_s)
            cover = timeline.cover(from_s, now_s)
            self.traffic.observe(supply, bucket, own, cover, (before + now) / 2)
        if not len(bucket):
            return
        kept = math.exp(-max(now - before, 0) / max(memory, 1 / SLOTS))
        self.seen[_RECENT] *= kept
        self.planned[_RECENT] *= kept
        present = np.flatnonzero(np.bincount(bucket))
        tally = evidence.tally(present.searchsorted(bucket), len(present))
        self.seen += tally.spend.sum(axis=0)
        self.planned += (tally.revealed.cumsum(axis=1) * by_bin(supply.cost[present])).sum(axis=0)

    def afresh(self) -> "Forecast":
        """For another plan: no corrections, but traffic still comes as it did."""
        return Forecast(Traffic(lull_s=self.traffic.lull_s))

    def for_a_whole_period(self) -> "Forecast":
        """Without the extra weight on the latest costs, which foretell only the next hours."""
        whole = np.array([[1], [0]])
        return Forecast(self.traffic, self.seen * whole, self.planned * whole)

    def start_period(self) -> None:
        """Keeps what the last period taught, weighing about as much as a plan."""
        if self.traffic.seen.any():
            for spend in (self.seen, self.planned):
                spend[:] = spend[_WHOLE] * 2 * PLAN_WEIGHT
        self.traffic.start_period()

    def spend(
        self, supply: Supply, now_s: float, until_s: float, horizon: float, win_cost: float
    ) -> Floats:
        """By level: the spend to expect between the two moments."""
        requests = self.traffic.requests(supply, now_s, until_s, horizon)
        return falling(requests @ supply.cost * self._cost_ratio(supply, win_cost))

    def _cost_ratio(self, supply: Supply, win_cost: float) -> Floats:
        """By level: live cost per request over the planned one."""
        seen, planned = above(self.seen), above(self.planned)
        if supply.plan:
            grain = np.maximum(supply.plan.win_cost, win_cost)
            trust = PLAN_WEIGHT * supply.daily_requests.sum(axis=0) @ supply.cost
            whole = shrunk(seen[_WHOLE], planned[_WHOLE], trust + _NOISE_WINS * grain, grain)
        else:
            grain, trust = np.full(BINS, win_cost), 0.0
            overall = seen[_WHOLE, 0] / (planned[_WHOLE, 0] + TINY)
            weight = _NOISE_WINS_UNPLANNED * grain
            whole = overall * shrunk(seen[_WHOLE], planned[_WHOLE] * overall, weight, grain)
        weight = trust * whole / 2 + _NOISE_WINS * grain
        return whole * shrunk(seen[_RECENT], planned[_RECENT] * whole, weight, grain)
