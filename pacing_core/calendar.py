"""Local days, dayparts and periods, right across clock changes."""

from collections.abc import Iterator
from datetime import date, datetime, time
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from pacing_core.pacing.inputs import DAY_S, Period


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


@lru_cache(maxsize=256)
def period_between(
    start_s: float, end_s: float, zone: ZoneInfo, dayparts: tuple[Daypart, ...] = ()
) -> Period:
    """The period with its active spans. With no dayparts every hour is active."""
    spans = [
        (max(first_s, start_s), min(last_s, end_s), clock_s + max(start_s - first_s, 0))
        for day in range(day_of(start_s, zone), day_of(end_s, zone) + 1)
        for first_s, last_s, clock_s in _active_spans(day, zone, dayparts)
        if max(first_s, start_s) < min(last_s, end_s)
    ]
    columns = np.array(spans, dtype=np.float64).reshape(-1, 3).T.copy()
    columns.flags.writeable = False  # shared through the cache
    return Period(start_s, end_s, *columns)


@lru_cache(maxsize=4096)
def _active_spans(
    day: int, zone: ZoneInfo, dayparts: tuple[Daypart, ...]
) -> tuple[tuple[float, float, float], ...]:
    hours = _active_hours(date.fromordinal(day).weekday(), dayparts)
    spans = []
    for start_s, end_s in _stretches_of_one_offset(day, zone):
        local = datetime.fromtimestamp(start_s, zone)
        midnight_s = start_s - (local.hour * 3600 + local.minute * 60 + local.second)
        for from_clock_s, to_clock_s in hours:
            first_s = max(start_s, midnight_s + from_clock_s)
            last_s = min(end_s, midnight_s + to_clock_s)
            if first_s < last_s:
                spans.append((first_s, last_s, first_s - midnight_s))
    return tuple(spans)


def _active_hours(weekday: int, dayparts: tuple[Daypart, ...]) -> list[tuple[int, int]]:
    if not dayparts:
        return [(0, DAY_S)]
    merged: list[tuple[int, int]] = []
    for _, start, end in sorted(part for part in dayparts if part.weekday == weekday):
        if merged and start <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(merged[-1][1], end))
        else:
            merged.append((start, end))
    return merged


def _stretches_of_one_offset(day: int, zone: ZoneInfo) -> Iterator[tuple[int, int]]:
    start_s, end_s = int(day_start_s(day, zone)), int(day_start_s(day + 1, zone))
    offset = datetime.fromtimestamp(start_s, zone).utcoffset()
    before_s, change_s = start_s, end_s
    if datetime.fromtimestamp(end_s - 1, zone).utcoffset() != offset:
        # zoneinfo does not list its transitions, so bisect for this one.
        while change_s - before_s > 1:
            middle_s = (before_s + change_s) // 2
            if datetime.fromtimestamp(middle_s, zone).utcoffset() == offset:
                before_s = middle_s
            else:
                change_s = middle_s
    yield start_s, change_s
    if change_s < end_s:
        yield change_s, end_s
