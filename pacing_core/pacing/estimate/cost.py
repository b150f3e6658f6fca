"""What a request costs at each level: the plan's cost, times a shrunk ratio of seen to planned."""

from dataclasses import dataclass, field

import numpy as np

from pacing_core.pacing.estimate.evidence import Evidence
from pacing_core.pacing.levels import (
    BINS,
    ELASTICITY,
    TINY,
    Floats,
    above,
    bin_of,
    bins_moved,
    by_bin,
)
from pacing_core.pacing.plan.supply import PLAN_WEIGHT, Supply
from pacing_core.pacing.stats import faded, shrunk

_WHOLE, _RECENT = 0, 1  # the period so far, and its latest part

# With this many wins, chance blurs two days' costs by as much as days usually differ: about 20%.
_NOISE_WINS = 50
_NOISE_WINS_UNPLANNED = 10  # the assumed curve is a far weaker guess than a plan
_TELLING_WINS = 30  # with fewer, a ratio to the plan is mostly chance


@dataclass(eq=False)
class Cost:
    """By stretch of time and level bin: the spend revealed, and the plan's for those requests."""

    seen: Floats = field(default_factory=lambda: np.zeros((2, BINS)))
    planned: Floats = field(default_factory=lambda: np.zeros((2, BINS)))

    def observe(self, supply: Supply, evidence: Evidence, memories: float) -> None:
        bucket = supply.timeline.bucket_of(evidence.time_s)
        if not len(bucket):
            return
        present = np.flatnonzero(np.bincount(bucket))
        tally = evidence.tally(present.searchsorted(bucket), len(present))
        planned = tally.revealed.cumsum(axis=1) * by_bin(supply.cost[present])
        for sums, more in ((self.seen, tally.spend), (self.planned, planned)):
            sums[_WHOLE] += more.sum(axis=0)
            sums[_RECENT] = faded(sums[_RECENT], more.sum(axis=0), memories)

    def start_period(self) -> None:
        """Keeps what the last period taught, weighing about as much as a plan."""
        for spend in (self.seen, self.planned):
            spend[:] = spend[_WHOLE] * 2 * PLAN_WEIGHT

    def move_levels(self, shift: float, is_planned: bool) -> None:
        moved = bins_moved(round(shift, 9))
        self.seen, self.planned = self.seen @ moved, self.planned @ moved
        if not is_planned:  # the assumed curve stays where it is
            self.planned *= np.exp(-ELASTICITY * shift)

    def for_a_whole_period(self) -> "Cost":
        """Without the extra weight on the latest costs, which foretell only the next hours."""
        whole = np.array([[1], [0]])
        return Cost(self.seen * whole, self.planned * whole)

    def ratio(self, supply: Supply, win_cost: float) -> Floats:
        """By level: the cost of a request from now on, over the planned one."""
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

    def over_plan(self, level: float, win_cost: float) -> float | None:
        """This period's cost of a request at that level over the plan's. None on few wins."""
        first = max(int(bin_of(np.array(level))), 0)
        seen, planned = self.seen[_WHOLE, first:].sum(), self.planned[_WHOLE, first:].sum()
        is_telling = planned > 0 and max(seen, planned) >= _TELLING_WINS * win_cost
        return float(seen / planned) if is_telling else None
