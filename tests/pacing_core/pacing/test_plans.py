from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from pacing_core.backtest.exchange import Notices
from pacing_core.backtest.optimum import knapsack
from pacing_core.backtest.replay import UTC, replay
from pacing_core.calendar import period_between
from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.packing import FormatError
from pacing_core.pacing.plan import (
    DayRecord,
    Plan,
    expected_traffic,
    plan_from_records,
    plan_from_trace,
    spend_curve,
)
from pacing_core.traces.trace import Trace
from tests.pacing_core.markets import (
    BUDGET,
    HISTORY,
    MIDNIGHT_S,
    PLAN,
    day,
    hours,
    joined,
    only,
    planned,
    trace_of,
)


def ahead(plan, budget=BUDGET, zone=UTC):
    period = period_between(MIDNIGHT_S, MIDNIGHT_S + 86_400, zone)
    times_s = MIDNIGHT_S + np.arange(25) * 3600.0
    return spend_curve(plan, PacingInputs(MIDNIGHT_S, period, 0, budget, 0, 0), times_s)


@pytest.mark.parametrize("budget", [0.1, BUDGET, 8, 1000])
def test_one_plan_gives_the_traces_own_mu_for_any_budget(budget):
    exact, stored = knapsack(HISTORY, budget), ahead(Plan.from_bytes(PLAN.to_bytes()), budget)
    assert 1 + stored.mu == pytest.approx(1 + exact.mu, rel=0.003)
    assert stored.cumulative_spend[[0, -1]] == pytest.approx([0, exact.spend])


def test_another_format_version_is_refused():
    with pytest.raises(FormatError, match="pln9"):
        Plan.from_bytes(b"pln9" + PLAN.to_bytes()[4:])


@pytest.mark.parametrize("days_apart", [1, 7])
def test_several_days_are_averaged_not_piled(days_apart):
    thrice = joined(*(day(1, n * days_apart) for n in range(3)))
    assert ahead(planned(thrice)).mu == pytest.approx(ahead(PLAN).mu)


@pytest.mark.parametrize("days_away", [-10, 1.9])
def test_a_stray_row_on_another_date_is_not_a_day(days_away):
    trace = joined(day(1), trace_of([days_away * 86_400], 1, 1))
    assert ahead(planned(trace)).mu == pytest.approx(ahead(PLAN).mu)


def test_the_clock_is_local_across_a_clock_change():
    vienna = ZoneInfo("Europe/Vienna")
    nine_in_winter, nine_in_summer = 8 * 3600, 30 * 86_400 + 7 * 3600
    trace = trace_of(np.array([nine_in_winter, nine_in_summer]) + 60, 5, 1)
    hourly = np.diff(ahead(plan_from_trace(trace, "clock", vienna), zone=vienna).cumulative_spend)
    assert np.flatnonzero(hourly).tolist() == [8]


def test_expected_traffic_weighs_a_part_of_a_day_by_its_requests():
    period = period_between(MIDNIGHT_S + 18 * 3600, MIDNIGHT_S + 48 * 3600, UTC)
    evening, whole = expected_traffic(PLAN, period)
    assert evening / whole == pytest.approx(np.mean(hours(HISTORY) >= 18))
    assert expected_traffic(None, period).tolist() == [6 * 3600, 24 * 3600]


def recorded(trace, **options):
    (record,) = replay(trace, BUDGET, plan=PLAN, **options).records
    return DayRecord.from_bytes(record.to_bytes())


def test_the_same_weekday_is_preferred_and_the_others_stand_in():
    monday = recorded(HISTORY)
    sunday = replace(recorded(only(HISTORY, slice(None, None, 4))), day=monday.day + 6)
    requests = [
        plan_from_records([monday, sunday], monday.day + n).requests.sum() for n in (7, 13, 9)
    ]
    assert requests[:2] == pytest.approx([10_000, 2500], rel=0.01)
    assert 2600 < requests[2] < 9000


def test_hours_not_yet_recorded_are_filled_in():
    record = recorded(only(HISTORY, hours(HISTORY) < 22))
    assert record.requests[23] == 0
    hourly = plan_from_records([record], record.day + 1).requests.reshape(24, 2).sum(axis=1)
    assert hourly[0] < hourly[23] < hourly[21]


def test_prices_on_loss_notices_reveal_what_a_far_larger_budget_would_buy():
    def miss(notices):
        plan = plan_from_records([recorded(HISTORY, notices=notices)], 1)
        return abs(np.log((1 + ahead(plan, 12).mu) / (1 + knapsack(HISTORY, 12).mu)))

    assert miss(Notices(prices=True)) < 0.02 < miss(Notices()) < 0.3


def test_records_with_no_wins_give_no_plan():
    assert plan_from_records([], 1) is None
    assert plan_from_records([recorded(trace_of([0, 10], 1, 5))], 1) is None


def test_an_auction_that_fits_the_budget_exactly_is_bought():
    # In floats 0.1 + 0.2 is above 0.3.
    trace = Trace(np.arange(3.0), np.array([900.0, 800, 200]), np.array([100.0, 200, 100]))
    assert knapsack(trace, 0.3).mu == 1
