"""How near the default policy comes to the hindsight optimum."""

from dataclasses import replace

import numpy as np
import pytest

from pacing_core.backtest.exchange import Notices
from pacing_core.backtest.replay import replay
from pacing_core.pacing.plan import plan_from_records
from tests.pacing_core.markets import (
    BUDGET,
    HISTORY,
    LIVE,
    MIDNIGHT_S,
    PLAN,
    day,
    hours,
    joined,
    only,
    planned,
    repriced,
    share,
    spent_by,
    trace_of,
)


@pytest.mark.parametrize(
    "live",
    [
        LIVE,
        repriced(LIVE, 1.3),
        only(LIVE, slice(None, None, 2)),
        only(LIVE, abs(hours(LIVE) - 14) > 1),
    ],
    ids=["same", "dearer", "half the traffic", "outage"],
)
def test_a_trace_brings_a_changed_day_within_a_percent(live):
    assert share(live, plan=PLAN) > 0.99


@pytest.mark.parametrize(
    "history",
    [
        only(HISTORY, abs(hours(HISTORY) - 14) > 1.5),
        only(HISTORY, slice(None, None, 10)),
        only(HISTORY, abs(hours(HISTORY) - 10) < 0.5),
        replace(HISTORY, value_cpm=HISTORY.value_cpm / 100),
    ],
    ids=["a hole", "a tenth of the rows", "one hour", "values in other units"],
)
def test_a_poor_history_is_outgrown(history):
    assert share(LIVE, plan=planned(history)) > 0.95


def test_a_slow_drift_of_prices_is_followed():
    live = repriced(LIVE, 0.8 + hours(LIVE) / 48)
    assert share(live, plan=PLAN) > 0.97 > share(live, plan=PLAN, policy="fixed_dual")


def test_a_new_campaign_neither_burns_its_budget_nor_sits_idle():
    live = day(3, auctions=60_000)
    result = replay(live, BUDGET)
    first_minutes, morning = spent_by(result, 0.25, 9) / BUDGET
    assert 0 < first_minutes < 0.03
    assert 0.15 < morning < 0.4
    assert result.spend > 0.99 * BUDGET


def test_with_no_trace_flat_traffic_is_not_forced_into_the_usual_day():
    flat = replace(LIVE, time_s=np.linspace(0, 86_399, len(LIVE)) + MIDNIGHT_S)
    assert share(flat) > 0.985


def test_a_burst_of_fifty_times_the_traffic_leaves_money_for_the_evening():
    extra = day(4, auctions=3500)  # 49 times what ten minutes bring
    burst = replace(extra, time_s=MIDNIGHT_S + 11 * 3600 + hours(extra) * 25)
    assert share(joined(LIVE, burst), plan=PLAN) > 0.985


def test_traffic_down_by_four_fifths_at_the_end_still_delivers():
    live = only(LIVE, (hours(LIVE) < 22) | (np.arange(len(LIVE)) % 5 == 0))
    assert replay(live, BUDGET, plan=PLAN).spend > 0.99 * BUDGET
    assert replay(live, BUDGET, plan=PLAN, policy="fixed_dual").spend < 0.985 * BUDGET


@pytest.mark.parametrize("hold_s", [60, 1], ids=["within their holds", "after their holds"])
def test_late_wins_and_no_loss_notices_cost_little(hold_s):
    assert share(LIVE, plan=PLAN, hold_s=hold_s, notices=Notices(30, losses=False)) > 0.99


def test_auctions_that_are_all_alike_are_spread_over_the_day():
    alike = trace_of(np.arange(0, 86_400, 10), 3, 1)
    result = replay(alike, 1.0, plan=planned(alike))
    assert spent_by(result, 6, 12, 18, 24) == pytest.approx([0.25, 0.5, 0.75, 1], abs=0.03)


def test_a_thirty_second_flight_follows_a_stretched_day():
    flight = replace(LIVE, time_s=MIDNIGHT_S + 1000 + hours(LIVE) * 1.25)
    assert share(flight, plan=planned(HISTORY, "stretch")) > 0.99


def test_a_flight_of_days_needs_no_trace_and_records_each_day():
    flight = joined(*(day(seed, seed, auctions=2000) for seed in range(4)))
    result = replay(flight, BUDGET)
    assert spent_by(result, 24, 48, 72, 96) / BUDGET == pytest.approx(
        [0.25, 0.5, 0.75, 1], abs=0.08
    )
    assert [record.requests.sum() for record in result.records] == [2000] * 4


@pytest.mark.parametrize("first_budget", [BUDGET, BUDGET / 2], ids=["same budget", "doubled"])
def test_the_second_day_is_planned_from_the_first_days_record(first_budget):
    first = replay(HISTORY, first_budget)
    plan = plan_from_records(first.records, first.records[0].day + 7)
    assert share(LIVE, plan=plan) > 0.99


def test_a_day_after_a_week_with_no_traffic_is_paced_by_its_plan_and_not_as_a_send():
    first = replay(HISTORY, BUDGET)
    plan = plan_from_records(first.records, first.records[0].day + 7)
    assert share(LIVE, plan=plan, state=first.state) > 0.99


def test_mu_carries_over_midnight_so_the_day_opens_with_no_rush():
    first = replay(day(1, days_later=-1), BUDGET)
    second = replay(LIVE, BUDGET, state=first.state)
    assert first.mu[0] == 0
    assert 1 + second.mu[0] == pytest.approx(1 + np.median(first.mu), rel=0.2)
    assert spent_by(second, 1) < 0.04 * BUDGET
