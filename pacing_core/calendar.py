"""Local days, dayparts and periods, right across clock changes."""

from bisect import bisect_left
from datetime import date, datetime, time
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from pacing_core.period import DAY_S, EPOCH_WEEKDAY, WEEK_S, Period, Week

_BLOCK_S = 64 * DAY_S  # clock changes are looked up, and remembered, this much at a time


class Daypart(NamedTuple):
    """Active hours of one weekday (Monday is 0), in seconds on the local clock."""

    weekday: int
    start_clock_s: int
    end_clock_s: int


def day_of(at_s: float, zone: ZoneInfo) -> int:
    """The ordinal of the local date."""
    return datetime.fromtimestamp(at_s, zone).toordinal()


def day_start_s(day: int, zone: ZoneInfo) -> float:
    """Local midnight or, where the clock skips it, the day's first instant."""
    return datetime.combine(date.fromordinal(day), time(), zone).timestamp()


@lru_cache(maxsize=32)
def period_between(
    start_s: float, end_s: float, zone: ZoneInfo, dayparts: tuple[Daypart, ...] = ()
) -> Period:
    """With no dayparts every hour is active."""
    changes_s = [
        change_s
        for block in range(int(start_s // _BLOCK_S), int(end_s // _BLOCK_S) + 1)
        for change_s in _clock_changes_s(block, zone)
        if start_s < change_s < end_s
    ]
    offsets_s = np.array([utc_offset_s(at_s, zone) for at_s in (start_s, *changes_s)])
    # The week's clock starts on the Monday before the period, which keeps its numbers small.
    to_clock_s = offsets_s + EPOCH_WEEKDAY * DAY_S
    to_clock_s -= (start_s + to_clock_s[0]) // WEEK_S * WEEK_S
    edges_s = np.array([start_s, *changes_s, max(end_s, start_s)], dtype=np.float64)
    return Period(start_s, end_s, _week(dayparts), edges_s, to_clock_s)


def utc_offset_s(at_s: float, zone: ZoneInfo) -> float:
    offset = datetime.fromtimestamp(at_s, zone).utcoffset()
    return offset.total_seconds() if offset else 0.0


@lru_cache(maxsize=32)
def _week(dayparts: tuple[Daypart, ...]) -> Week:
    runs: list[list[int]] = [] if dayparts else [[0, WEEK_S]]
    for weekday, start_clock_s, end_clock_s in sorted(dayparts):
        start_s, end_s = weekday * DAY_S + start_clock_s, weekday * DAY_S + end_clock_s
        if runs and start_s <= runs[-1][1]:
            runs[-1][1] = max(runs[-1][1], end_s)
        elif start_s < end_s:
            runs.append([start_s, end_s])
    return Week(*np.array(runs, dtype=np.float64).T.copy())


@lru_cache(maxsize=4096)
def _clock_changes_s(block: int, zone: ZoneInfo) -> tuple[int, ...]:
    """zoneinfo does not list its transitions, so look at each day and bisect."""
    days_s = range(block * _BLOCK_S, (block + 1) * _BLOCK_S + 1, DAY_S)
    offsets_s = [utc_offset_s(at_s, zone) for at_s in days_s]
    return tuple(
        day_s + bisect_left(range(DAY_S), True, key=lambda s: utc_offset_s(day_s + s, zone) != old)
        for day_s, old, new in zip(days_s, offsets_s, offsets_s[1:], strict=False)
        if old != new
    )
