"""Where the moments of a period fall among a plan's time buckets."""

import numpy as np

from pacing_core.pacing.inputs import Fit
from pacing_core.pacing.levels import Floats, Indices
from pacing_core.period import BUCKET_S, BUCKETS, Period

# People sleep: hours that a plan lacks are taken to be quietest at 04:30, and busiest at 16:30.
_HOURS = (np.arange(BUCKETS) + 0.5) * 24 / BUCKETS
USUAL_DAY: Floats = 1 - 0.5 * np.cos((_HOURS - 4.5) * np.pi / 12)

_WEEKDAY_DOUBT_ROWS = 100  # from this many on, a half hour of one weekday speaks for itself
_LEAST_WEEKDAY = 0.02  # of the usual traffic


class Timeline:
    """A period cut into buckets: half hours of the local clock, or equal parts if stretched."""

    def __init__(self, period: Period, fit: Fit = "clock") -> None:
        self.period = period
        self.fit = fit
        self._stretched_s = max(period.end_s - period.start_s, 1e-6) / BUCKETS

    def cover(self, from_s: float, to_s: float) -> Floats:
        """By weekday and bucket: how many times it passes between two moments.

        Stretched buckets have no weekdays, and make one row.
        """
        if self.fit == "clock":
            whole = from_s <= self.period.start_s and to_s >= self.period.end_s
            return self.period.whole_cover if whole else self.period.cover(from_s, to_s)
        edges_s = self._stretched_edges_s().clip(from_s, max(from_s, to_s))
        return np.diff(self.period.elapsed_by_s(edges_s))[None] / self._stretched_s

    def cumulative(self, per_bucket: Floats, times_s: Floats) -> Floats:
        """The amount that falls before each moment. `per_bucket` may be by weekday too."""
        if self.fit == "clock":
            return self.period.cumulative(np.broadcast_to(per_bucket, (7, BUCKETS)), times_s)
        edges_s = self.period.elapsed_by_s(self._stretched_edges_s())
        running = np.append(0, (per_bucket.ravel() * np.diff(edges_s)).cumsum() / self._stretched_s)
        amount: Floats = np.interp(self.period.elapsed_by_s(times_s), edges_s, running)
        return amount

    def bucket_of(self, times_s: Floats) -> Indices:
        if self.fit == "clock":
            return (self.period.clock_s(times_s) // BUCKET_S).astype(np.intp) % BUCKETS
        position = (times_s - self.period.start_s) / self._stretched_s
        return position.clip(0, BUCKETS - 1).astype(np.intp)

    def _stretched_edges_s(self) -> Floats:
        return self.period.start_s + np.arange(BUCKETS + 1) * self._stretched_s


def weekday_traffic(rows: Floats, days: Floats) -> Floats:
    """Each weekday's traffic over the mean day's. One that the trace lacks is like the mean."""
    rows = np.where(days > 0, rows, 0)
    expected = days * rows.sum(axis=0) / np.maximum(days.sum(axis=0), 1)
    whole_day = (rows.sum(axis=1, keepdims=True) + 1) / (expected.sum(axis=1, keepdims=True) + 1)
    doubt = _WEEKDAY_DOUBT_ROWS
    traffic: Floats = whole_day * (rows + doubt) / (expected * whole_day + doubt)
    return np.maximum(traffic, _LEAST_WEEKDAY)
