import tracemalloc
from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from pacing_core.calendar import Daypart, day_of, day_start_s, period_between
from pacing_core.day_share import first_day_share
from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.outcomes import OUTCOME
from pacing_core.pacing.plan import expected_traffic, spend_curve
from pacing_core.pacing.step import step
from tests.pacing_core.markets import PLAN

UTC = ZoneInfo("UTC")


def days(zone, first, count=1, dayparts=()):
    day = date.fromisoformat(first).toordinal()
    return period_between(day_start_s(day, zone), day_start_s(day + count, zone), zone, dayparts)


def active_hours(period):
    return period.active_s / 3600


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
    weights, first_end_s = np.array(traffic, float), flight.start_s + 86_400
    assert first_day_share(60, cap, flight, weights, first_end_s) == pytest.approx(share)


@pytest.mark.parametrize(
    ("zone", "first"),
    [
        ("Europe/Vienna", "2026-10-20"),
        ("America/Santiago", "2026-09-01"),
        ("America/Santiago", "2026-04-01"),
        ("America/Havana", "2026-10-28"),
        ("Pacific/Apia", "2011-12-26"),  # skips a whole date
    ],
)
def test_a_period_agrees_with_reading_the_clock_every_five_minutes(zone, first):
    zone, rng = ZoneInfo(zone), np.random.default_rng(0)
    ends = np.sort(rng.choice(289, (30, 2))) * 300
    parts = [Daypart(n % 6, int(a), int(b)) for n, (a, b) in enumerate(ends[::3]) if a < b]
    parts += [Daypart(5, 82_800, 86_400), Daypart(6, 0, 9000)]
    period = days(zone, first, 10, tuple(parts))
    times_s = np.arange(period.start_s, period.end_s, 300)
    local = [datetime.fromtimestamp(at_s, zone) for at_s in times_s]
    clock = [(at.weekday(), at.hour * 3600 + at.minute * 60) for at in local]
    active = np.array([any(w == d and a <= s < b for w, a, b in parts) for d, s in clock])
    bucket = np.array([d * 48 + s // 1800 for d, s in clock])

    assert (period.is_active(times_s + 0.5) == active).all()
    assert (period.elapsed_by_s(times_s + 300) == active.cumsum() * 300).all()
    assert [period.time_after(n * 300) for n in range(active.sum())] == times_s[active].tolist()
    cover = period.cover(times_s[100], times_s[-100]).ravel()
    assert cover == pytest.approx(np.bincount(bucket[100:-100], active[100:-100], 336) / 6)
    amounts = rng.random((7, 48))
    running = (amounts.ravel()[bucket] * active).cumsum() / 6
    assert period.cumulative(amounts, times_s + 300) == pytest.approx(running)
    _, firsts = np.unique([at.toordinal() for at in local], return_index=True)
    assert period.day_starts_s.tolist() == times_s[firsts].tolist()
    for at_s in times_s[::7] + 0.1:
        span, later = period.next_span(at_s), times_s[active & (times_s + 300 > at_s)]
        assert (span and span.start_s) == (max(later[0], at_s) if len(later) else None)
        assert span is None or active[(times_s >= span.start_s) & (times_s < span.end_s)].all()


def test_ten_years_of_the_most_dayparts_take_little_memory():
    parts = tuple(Daypart(d, n * 480, n * 480 + 240) for n in range(168) for d in range(7))
    tracemalloc.start()
    flight = days(ZoneInfo("Europe/Vienna"), "2026-03-02", 3660, parts)
    inputs = PacingInputs(flight.start_s + 1e6, flight, 0, 1000, 1, 0)
    assert step(None, inputs, PLAN, np.zeros(0, OUTCOME)).rule.is_sound
    curve = spend_curve(PLAN, inputs, np.linspace(flight.start_s, flight.end_s, 289))
    share = first_day_share(
        3660, 5, flight, expected_traffic(PLAN, flight), flight.start_s + 86_400
    )
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (curve.cumulative_spend[-1], share) == pytest.approx((1000, 1), rel=1e-3)
    assert peak < 3e6
