from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from pacing_core.calendar import Daypart, day_of, day_start_s, period_between
from pacing_core.day_share import first_day_share

UTC = ZoneInfo("UTC")


def days(zone, first, count=1, dayparts=()):
    day = date.fromisoformat(first).toordinal()
    return period_between(day_start_s(day, zone), day_start_s(day + count, zone), zone, dayparts)


def active_hours(period):
    return (period.span_end_s - period.span_start_s).sum() / 3600


@pytest.mark.parametrize(
    ("zone", "day", "hours"),
    [
        ("Europe/Vienna", "2026-03-29", 23),
        ("Europe/Vienna", "2026-10-25", 25),
        ("America/Santiago", "2026-09-06", 23),  # skips its midnight
        ("America/Havana", "2026-11-01", 25),  # has two
        ("Australia/Lord_Howe", "2026-10-04", 23.5),
    ],
)
def test_spans_cover_a_day_with_a_clock_change(zone, day, hours):
    period = days(ZoneInfo(zone), day)
    assert active_hours(period) == (period.end_s - period.start_s) / 3600 == hours
    assert day_of(period.start_s - 1, ZoneInfo(zone)) + 1 == day_of(period.start_s, ZoneInfo(zone))


@pytest.mark.parametrize(("day", "hours"), [("2026-03-29", 2), ("2026-10-25", 4)])
def test_a_daypart_over_the_clock_change_follows_the_clock(day, hours):
    period = days(ZoneInfo("Europe/Vienna"), day, dayparts=(Daypart(6, 3600, 4 * 3600),))
    assert active_hours(period) == hours


def test_overlapping_dayparts_count_once():
    parts = Daypart(0, 0, 7200), Daypart(0, 3600, 10_800), Daypart(1, 0, 60)
    assert active_hours(days(UTC, "2026-03-02", dayparts=parts)) == 3


@pytest.mark.parametrize(
    ("traffic", "cap", "share"),
    [([1, 1, 2], 99, 15), ([1, 1, 4], 25, 17.5), ([4, 1, 1], 25, 25), ([1, 1, 1], 10, 10)],
)
def test_what_a_busy_day_cannot_take_goes_to_the_quiet_ones(traffic, cap, share):
    flight = days(UTC, "2026-03-02", 3)
    weights, first_end_s = np.array(traffic, float), flight.span_end_s[0]
    assert first_day_share(60, cap, flight, weights, first_end_s) == pytest.approx(share)
