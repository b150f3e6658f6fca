"""Where the moments of a period fall among a plan's time buckets."""

import numpy as np

from pacing_core.pacing.inputs import DAY_S, Fit, Period
from pacing_core.pacing.levels import Floats, Indices

BUCKETS = 48
BUCKET_S = DAY_S / BUCKETS

# People sleep: with no trace, traffic is taken to be lowest at 04:30 and three times that at 16:30.
_HOURS = (np.arange(BUCKETS) + 0.5) * 24 / BUCKETS
USUAL_DAY: Floats = 1 - 0.5 * np.cos((_HOURS - 4.5) * np.pi / 12)

_BUCKET_STARTS = np.arange(BUCKETS, dtype=np.float64)


class Timeline:
    def __init__(self, period: Period, fit: Fit = "clock") -> None:
        self.period = period
        self.fit = fit
        self._lengths_s = period.span_end_s - period.span_start_s
        self.active_s = float(self._lengths_s.sum())
        if fit == "clock":
            self._bucket_s = BUCKET_S
            self._starts = period.span_clock_s / BUCKET_S
        else:
            self._bucket_s = max(period.end_s - period.start_s, 1e-6) / BUCKETS
            self._starts = (period.span_start_s - period.start_s) / self._bucket_s

    def elapsed_s(self, at_s: float) -> float:
        """Active time before a moment."""
        return float(self._into_spans_s(at_s).sum())

    def progress(self, at_s: float) -> float:
        return self.elapsed_s(at_s) / self.active_s if self.active_s else 1.0

    def time_after(self, elapsed_s: float) -> float:
        """When that much active time has passed: the inverse of `elapsed_s`."""
        ends_s = self._lengths_s.cumsum()
        span = int(ends_s.searchsorted(elapsed_s, side="right"))
        if span == len(ends_s):
            return self.period.end_s
        return float(self.period.span_end_s[span] - (ends_s[span] - elapsed_s))

    def cover(self, from_s: float, to_s: float) -> Floats:
        """How many times each bucket passes between two moments."""
        first = self._starts + self._into_spans_s(from_s) / self._bucket_s
        last = self._starts + self._into_spans_s(to_s) / self._bucket_s
        inside = last > first
        passed = (last[inside, None] - _BUCKET_STARTS).clip(0, 1)
        passed -= (first[inside, None] - _BUCKET_STARTS).clip(0, 1)
        covered: Floats = passed.sum(axis=0)
        return covered

    def by_span(self, per_bucket: Floats) -> Floats:
        """The amount that falls in each span."""
        ends = self._starts + self._lengths_s / self._bucket_s
        return _running(per_bucket, ends) - _running(per_bucket, self._starts)

    def cumulative(self, per_bucket: Floats, times_s: Floats) -> Floats:
        """The amount that falls before each moment."""
        if not self.active_s:
            return np.zeros(len(times_s))
        span = self._span_of(times_s)
        into_s = (times_s - self.period.span_start_s[span]).clip(0, self._lengths_s[span])
        earlier = np.concatenate([[0], self.by_span(per_bucket).cumsum()])[span]
        reached = _running(per_bucket, self._starts[span] + into_s / self._bucket_s)
        total: Floats = earlier + reached - _running(per_bucket, self._starts[span])
        return total

    def bucket_of(self, times_s: Floats) -> Indices:
        if not self.active_s:
            return np.zeros(len(times_s), dtype=np.intp)
        span = self._span_of(times_s)
        position = self._starts[span] + (times_s - self.period.span_start_s[span]) / self._bucket_s
        buckets = np.floor(position).astype(np.intp)
        return buckets % BUCKETS if self.fit == "clock" else buckets.clip(0, BUCKETS - 1)

    def _span_of(self, times_s: Floats) -> Indices:
        return np.maximum(self.period.span_start_s.searchsorted(times_s, side="right") - 1, 0)

    def _into_spans_s(self, at_s: float) -> Floats:
        return np.minimum(np.maximum(at_s - self.period.span_start_s, 0), self._lengths_s)


def _running(per_bucket: Floats, positions: Floats) -> Floats:
    totals = np.concatenate([[0], per_bucket.cumsum()])
    running: Floats = np.interp(positions, np.arange(BUCKETS + 1), totals)
    return running
