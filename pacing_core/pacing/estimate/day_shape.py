"""How the traffic of a campaign with no plan is spread over the day."""

from dataclasses import dataclass, field

import numpy as np

from pacing_core.pacing.levels import Floats
from pacing_core.pacing.plan.timeline import Timeline
from pacing_core.pacing.plan.usual_days import likely_week
from pacing_core.pacing.stats import faded
from pacing_core.period import BUCKETS, Period

_MEMORY_DAYS = 3


@dataclass(eq=False)
class DayShape:
    """The campaign's own requests by the clock."""

    requests: Floats = field(default_factory=lambda: np.zeros(BUCKETS))
    watched: Floats = field(default_factory=lambda: np.zeros((7, BUCKETS)))  # by weekday too

    def observe(
        self, period: Period, times_s: Floats, requests: Floats, from_s: float, now_s: float
    ) -> None:
        cover = period.cover(from_s, now_s)
        by_bucket = np.bincount(Timeline(period).bucket_of(times_s), requests, BUCKETS)
        memories = float(cover.sum()) / BUCKETS / _MEMORY_DAYS
        self.requests = faded(self.requests, by_bucket.astype(np.float64), memories)
        self.watched = faded(self.watched, cover, memories)

    def likely_week(self, others: Floats | None) -> Floats:
        return likely_week(self.requests, self.watched, others)
