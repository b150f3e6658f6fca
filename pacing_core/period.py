"""The time that one budget covers, as a week that repeats and the clock changes along the way.

So a flight of ten years costs about as much memory and time as a day.
"""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

DAY_S = 86_400
LONGEST_DAY_S = DAY_S + 3600  # when clocks go back
WEEK_S = 7 * DAY_S
BUCKETS = 48  # of a day
BUCKET_S = DAY_S / BUCKETS
EPOCH_WEEKDAY = 3  # 1 January 1970 was a Thursday

_BUCKET_EDGES_S: Floats = np.linspace(0, WEEK_S, 7 * BUCKETS + 1)


class Span(NamedTuple):
    """An unbroken run of active time."""

    start_s: float
    end_s: float


class Week:
    """The active hours of every week. Its clock counts local seconds from a Monday's midnight."""

    def __init__(self, starts_s: Floats, ends_s: Floats) -> None:
        """The active runs are in order and do not overlap."""
        self._starts_s, self._ends_s = starts_s, ends_s
        self._active_by_end_s = (ends_s - starts_s).cumsum()
        self._edges_s = np.column_stack([starts_s, ends_s]).ravel()
        self._active_by_edge_s = np.append(0, self._active_by_end_s.repeat(2)[:-1])
        self._active_s = float(self._active_by_end_s[-1])
        self._by_bucket_edge_s = self._into_week_s(_BUCKET_EDGES_S)
        self._in_bucket_s = np.diff(self._by_bucket_edge_s)

    @property
    def is_whole(self) -> bool:
        return self._active_s == WEEK_S

    def active_before_s(self, clock_s: Floats) -> Floats:
        weeks, rest_s = divmod(clock_s, WEEK_S)
        return weeks * self._active_s + self._into_week_s(rest_s)

    def clock_after_s(self, active_s: Floats) -> Floats:
        """The inverse of `active_before_s`: the latest such time."""
        weeks, rest_s = divmod(active_s, self._active_s)
        run = self._active_by_end_s.searchsorted(rest_s, side="right")
        clock_s: Floats = weeks * WEEK_S + (
            self._ends_s[run] - (self._active_by_end_s[run] - rest_s)
        )
        return clock_s

    def run_end_s(self, clock_s: float) -> float:
        """The end of the active run that is under way."""
        weeks, rest_s = divmod(clock_s, WEEK_S)
        return weeks * WEEK_S + float(self._ends_s[self._ends_s.searchsorted(rest_s, side="right")])

    def cover(self, from_s: Floats, to_s: Floats) -> Floats:
        """By weekday and bucket: how many times it passes between each pair of times, summed."""
        weeks, rest_s = np.divmod(np.array([from_s, to_s]), WEEK_S)
        passed_s = self._into_week_s(rest_s)[..., None] - self._by_bucket_edge_s[:-1]
        before_s, after_s = np.minimum(np.maximum(passed_s, 0), self._in_bucket_s)
        whole_s = (weeks[1] - weeks[0]).sum() * self._in_bucket_s
        covered: Floats = (whole_s + (after_s - before_s).sum(axis=0)) / BUCKET_S
        return covered.reshape(7, BUCKETS)

    def amount_before(self, clock_s: Floats, per_bucket: Floats) -> Floats:
        """`per_bucket` is by weekday and bucket: what a fully active bucket brings."""
        running = np.append(0, (per_bucket.ravel() * self._in_bucket_s).cumsum() / BUCKET_S)
        weeks, rest_s = np.divmod(clock_s, WEEK_S)
        within = np.interp(self._into_week_s(rest_s), self._by_bucket_edge_s, running)
        amount: Floats = weeks * running[-1] + within
        return amount

    def _into_week_s(self, clock_s: Floats) -> Floats:
        active_s: Floats = np.interp(clock_s, self._edges_s, self._active_by_edge_s)
        return active_s


@dataclass(frozen=True, eq=False)
class Period:
    """The time one budget covers: a local day, or a whole flight of seconds or years.

    Bids are made only in its active time, which may be none. Clock changes cut it into stretches.
    """

    start_s: float
    end_s: float
    week: Week
    stretch_edges_s: Floats  # the start, each clock change, and the end
    to_clock_s: Floats  # by stretch: what to add to a time to get the week's clock

    @property
    def active_s(self) -> float:
        return float(self._active_by_stretch_edge_s[-1])

    def clock_s(self, times_s: Floats) -> Floats:
        """Local seconds since a Monday's midnight."""
        return times_s + self.to_clock_s[self._stretch_of(times_s)]

    def elapsed_s(self, at_s: float) -> float:
        """Active time before a moment."""
        at_s = min(max(at_s, self.start_s), self.end_s)
        stretch = bisect_right(self.stretch_edges_s, at_s, 1, len(self.to_clock_s)) - 1
        on_clock_s = self.week.active_before_s(at_s + self.to_clock_s[stretch])
        return float(self._active_at_stretch_s[stretch] + on_clock_s)

    def elapsed_by_s(self, times_s: Floats) -> Floats:
        """Active time before each moment."""
        return self._summed(self.week.active_before_s, self._active_at_stretch_s, times_s)

    def progress(self, at_s: float) -> float:
        """The share of the active time that has passed; 1 if there is none."""
        return min(self.elapsed_s(at_s) / self.active_s, 1.0) if self.active_s else 1.0

    def time_after(self, elapsed_s: float) -> float:
        """When that much active time has passed: the inverse of `elapsed_s`."""
        return float(self.times_after(np.array([elapsed_s]))[0])

    def times_after(self, elapsed_s: Floats) -> Floats:
        stretch = self._active_by_stretch_edge_s[1:-1].searchsorted(elapsed_s, side="right")
        clock_s = self.week.clock_after_s(elapsed_s - self._active_at_stretch_s[stretch])
        return np.where(elapsed_s < self.active_s, clock_s - self.to_clock_s[stretch], self.end_s)

    def next_span(self, at_s: float) -> Span | None:
        """What is left of the span under way, or else the next. None crosses a clock change."""
        at_s = max(at_s, self.start_s)
        for stretch in range(int(self._stretch_of(np.array(at_s))), len(self.to_clock_s)):
            from_s, until_s = self.stretch_edges_s[stretch : stretch + 2].tolist()
            from_s, to_clock_s = max(from_s, at_s), float(self.to_clock_s[stretch])
            # Runs begin and end on whole seconds, where the arithmetic is exact.
            second_s = np.floor(from_s + to_clock_s)
            opens_s = float(self.week.clock_after_s(self.week.active_before_s(second_s)))
            start_s = max(opens_s - to_clock_s, from_s)
            if start_s < until_s:
                return Span(start_s, min(self.week.run_end_s(opens_s) - to_clock_s, until_s))
        return None

    def is_active(self, times_s: Floats) -> NDArray[np.bool_]:
        second_s = np.floor(self.clock_s(times_s))
        in_hours = self.week.active_before_s(second_s + 1) > self.week.active_before_s(second_s)
        return in_hours & (times_s >= self.start_s) & (times_s < self.end_s)

    def cover(self, from_s: float, to_s: float) -> Floats:
        """By weekday and bucket: how many times it passes between two moments."""
        starts_s, ends_s = self.stretch_edges_s[:-1], self.stretch_edges_s[1:]
        first_s = np.minimum(np.maximum(from_s, starts_s), ends_s)
        last_s = np.maximum(np.minimum(to_s, ends_s), first_s)
        return self.week.cover(first_s + self.to_clock_s, last_s + self.to_clock_s)

    def daily_cover(self, from_s: float, to_s: float) -> Floats:
        """As `cover`, for moments of one day that may lie before the period."""
        to_clock_s = self.to_clock_s[self._stretch_of(np.array([to_s]))]
        return self.week.cover(min(from_s, to_s) + to_clock_s, to_s + to_clock_s)

    @cached_property
    def whole_cover(self) -> Floats:
        return self.cover(self.start_s, self.end_s)

    def cumulative(self, per_bucket: Floats, times_s: Floats) -> Floats:
        """The amount that falls before each moment. `per_bucket` is by weekday and bucket."""

        def before(clock_s: Floats) -> Floats:
            return self.week.amount_before(clock_s, per_bucket)

        return self._summed(before, self._bases(before), times_s)

    @cached_property
    def day_starts_s(self) -> Floats:
        """The period's start, and the first instant of each later local date in it."""
        ends_s = self.stretch_edges_s[1:] + self.to_clock_s
        first_day = (self.start_s + self.to_clock_s[0]) // DAY_S
        midnights_s = np.arange((first_day + 1) * DAY_S, ends_s[-1], DAY_S)
        stretch = np.maximum.accumulate(ends_s).searchsorted(midnights_s, side="right")
        starts_s = np.maximum(midnights_s - self.to_clock_s[stretch], self.stretch_edges_s[stretch])
        starts_s = np.append(self.start_s, starts_s)
        return starts_s[np.diff(starts_s, prepend=-np.inf) > 0]  # a zone may skip a date

    @cached_property
    def _active_at_stretch_s(self) -> Floats:
        return self._bases(self.week.active_before_s)

    @cached_property
    def _active_by_stretch_edge_s(self) -> Floats:
        return self.elapsed_by_s(self.stretch_edges_s)

    def _bases(self, before: Callable[[Floats], Floats]) -> Floats:
        """By stretch: what turns a running total on the week's clock into one over the period."""
        at_start = before(self.stretch_edges_s[:-1] + self.to_clock_s)
        at_end = before(self.stretch_edges_s[1:] + self.to_clock_s)
        bases: Floats = np.append(0, (at_end - at_start).cumsum()[:-1]) - at_start
        return bases

    def _summed(self, before: Callable[[Floats], Floats], bases: Floats, times_s: Floats) -> Floats:
        times_s = np.minimum(np.maximum(times_s, self.start_s), self.end_s)
        stretch = self._stretch_of(times_s)
        total: Floats = bases[stretch] + before(times_s + self.to_clock_s[stretch])
        return total

    def _stretch_of(self, times_s: Floats) -> NDArray[np.intp]:
        changes_s: Floats = self.stretch_edges_s[1:-1]
        return changes_s.searchsorted(times_s, side="right")
