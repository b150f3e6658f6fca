"""A plan laid over one period: the requests that it expects, and what each costs."""

import numpy as np

from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.levels import ASSUMED, BINS, TINY, Floats
from pacing_core.pacing.plan.surface import Plan
from pacing_core.pacing.plan.timeline import USUAL_DAY, Timeline
from pacing_core.period import BUCKETS

PLAN_WEIGHT = 0.05  # a plan counts as much as this share of a day of live traffic
KNOWN, BLIND = 0, 1  # times for which the plan has requests, and has none
BLIND_GUESS = 0.1  # of the plan's mean traffic, until live traffic says otherwise


class Supply:
    """The plan laid over a period. With no plan, every bucket is blind."""

    def __init__(self, plan: Plan | None, inputs: PacingInputs, first_price_share: float) -> None:
        self.plan, period = plan, inputs.period
        self.timeline = Timeline(period, plan.fit if plan else "clock")
        planned = plan.requests if plan else np.zeros(BUCKETS)
        self.part_of_bucket = np.where(planned > 0, KNOWN, BLIND)
        usual = USUAL_DAY if self.timeline.fit == "clock" else 1.0
        guessed = (planned == 0) * usual * (planned[planned > 0].mean() if plan else 1.0)
        self.requests = np.array([planned, guessed])  # by part and bucket
        self.cost = np.broadcast_to(ASSUMED, (BUCKETS, BINS))
        if plan:
            self.cost = plan.request_cost(first_price_share, inputs.max_bid_cpm)
        # One day of a long flight, or the whole of a short one.
        cover = self.timeline.cover(period.start_s, period.end_s).sum(axis=0)
        self.daily_requests = self.requests * np.minimum(cover, 1)
        self.days = max(float(cover.max()), 1.0)

    def weighted(self, cover: Floats) -> Floats:
        """By bucket: a cover in days of the plan, so that a quiet weekday counts for less."""
        days: Floats = (cover * self.plan.by_weekday if self.plan else cover).sum(axis=0)
        return days

    def share_passed(self, from_s: float, now_s: float) -> float:
        """Of the requests planned from one moment on, the share due by a later one."""
        requests = np.array([1, BLIND_GUESS]) @ self.requests
        passed = requests @ self.weighted(self.timeline.cover(from_s, now_s))
        later = requests @ self.weighted(self.timeline.cover(now_s, self.timeline.period.end_s))
        return float(passed / (passed + later + TINY))
