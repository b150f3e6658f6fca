"""A plan laid over one period: the requests that it expects, and what each costs."""

import numpy as np

from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.levels import ASSUMED, BINS, TINY, Floats
from pacing_core.pacing.plan.surface import Plan
from pacing_core.pacing.plan.timeline import USUAL_DAY, Timeline
from pacing_core.period import BUCKETS, LONGEST_DAY_S

PLAN_WEIGHT = 0.05  # a plan counts as much as this share of a day of live traffic
KNOWN, BLIND = 0, 1  # times for which the plan has requests, and has none
BLIND_GUESS = 0.1  # of the plan's mean traffic, until live traffic says otherwise


class Supply:
    """The plan laid over a period. With no plan, every bucket is blind."""

    def __init__(
        self, source: Plan | Floats, inputs: PacingInputs, first_price_share: float
    ) -> None:
        """In place of a plan, it takes the shape of traffic to assume, by weekday and bucket."""
        self.plan = plan = source if isinstance(source, Plan) else None
        period = inputs.period
        self.timeline = Timeline(period, plan.fit if plan else "clock")
        if isinstance(source, Plan):
            planned, self.by_weekday = source.requests, source.by_weekday
            usual = USUAL_DAY if source.fit == "clock" else 1.0
            guessed = (planned == 0) * usual * planned[planned > 0].mean()
        else:
            planned, guessed = np.zeros(BUCKETS), source.mean(axis=0)
            self.by_weekday = source / guessed
        self.part_of_bucket = np.where(planned > 0, KNOWN, BLIND)
        self.requests = np.array([planned, guessed])  # by part and bucket
        self.cost = np.broadcast_to(ASSUMED, (BUCKETS, BINS))
        if plan:
            self.cost = plan.request_cost(first_price_share, inputs.max_bid_cpm)
        # One day of a long flight, or the whole of a short one.
        cover = self.timeline.cover(period.start_s, period.end_s).sum(axis=0)
        self.daily_requests = self.requests * np.minimum(cover, 1)
        self.days = max(float(cover.max()), 1.0)
        # Whether it can be paced by even where some days are quiet: a week's trace shows which,
        # and within one day only even delivery needs to know.
        is_weekly = plan is not None and plan.prices is not None and len(plan.by_weekday) == 7
        is_one_day = period.end_s - period.start_s <= LONGEST_DAY_S
        self.allows_for_quiet_days = is_weekly or (is_one_day and inputs.delivery != "even")

    def weighted(self, cover: Floats) -> Floats:
        """By bucket: a cover in days of the plan, so that a quiet weekday counts for less."""
        days: Floats = (cover * self.by_weekday).sum(axis=0)
        return days

    def between(self, edges_s: Floats) -> Floats:
        """By part: the requests planned from each of these moments to the next."""
        planned = np.zeros((2, len(edges_s) - 1))
        for part in np.flatnonzero(self.requests.any(axis=1)):
            by_bucket = self.requests[part] * self.by_weekday
            planned[part] = np.diff(self.timeline.cumulative(by_bucket, edges_s))
        return np.maximum(planned, 0)

    def share_passed(self, from_s: float, now_s: float) -> float:
        """Of the requests planned from one moment on, the share due by a later one."""
        requests = np.array([1, BLIND_GUESS]) @ self.requests
        passed = requests @ self.weighted(self.timeline.cover(from_s, now_s))
        later = requests @ self.weighted(self.timeline.cover(now_s, self.timeline.period.end_s))
        return float(passed / (passed + later + TINY))
