from dataclasses import replace

import numpy as np
import pytest

from pacing_core.backtest.replay import UTC, replay
from pacing_core.calendar import Daypart, period_between
from pacing_core.pacing.control.policies import POLICIES
from tests.pacing_core.markets import (
    BUDGET,
    HISTORY,
    LIVE,
    MIDNIGHT_S,
    PLAN,
    planned,
    share,
    spent_by,
    trace_of,
)


def test_a_tiny_shift_collapses_the_fixed_dual_but_not_ftrl():
    # Section 3 of the single-sample paper: every win costs 1, and rewards differ by a few ε.
    rng, count, epsilon = np.random.default_rng(0), 4000, 0.02
    seconds = np.linspace(0, 86_399, count)
    reward = rng.uniform(1 - epsilon, 1, (2, count))
    reward[0, : count // 2 + 1] += 2 * epsilon
    history, live = (trace_of(seconds, 1000 * (1 + row), 1000) for row in reward)
    plan = planned(history)
    assert share(live, count / 2, plan=plan, policy="fixed_dual") == 0
    assert share(live, count / 2, plan=plan, policy="ftrl") > 0.97


@pytest.mark.parametrize("policy", POLICIES)
def test_the_same_day_in_yen_gives_the_same_share(policy):
    def in_yen(trace):
        return replace(trace, value_cpm=trace.value_cpm * 150, price_cpm=trace.price_cpm * 150)

    yen = share(in_yen(LIVE), BUDGET * 150, plan=planned(in_yen(HISTORY)), policy=policy)
    assert yen == pytest.approx(share(LIVE, plan=PLAN, policy=policy), abs=0.002)


def test_the_throttle_follows_the_traffic_and_never_shades():
    result = replay(LIVE, BUDGET, plan=PLAN, policy="throttle")
    assert not result.mu.any()
    assert spent_by(result, 6, 12, 24) / BUDGET == pytest.approx([0.085, 0.32, 1], abs=0.04)


@pytest.mark.parametrize("options", [{"delivery": "even"}, {"policy": "mirror_descent"}])
def test_an_even_target_is_followed_whatever_the_traffic(options):
    result = replay(LIVE, BUDGET, plan=PLAN, **options)
    assert spent_by(result, 6, 12, 18, 24) / BUDGET == pytest.approx([0.25, 0.5, 0.75, 1], abs=0.04)


def test_asap_bids_full_value_until_the_money_is_gone():
    result = replay(LIVE, BUDGET, plan=PLAN, delivery="asap")
    assert not result.mu.any()
    assert 0.999 * BUDGET < spent_by(result, 9) <= BUDGET


def test_pacing_spreads_over_the_active_hours_only():
    mondays = (Daypart(0, 9 * 3600, 12 * 3600), Daypart(0, 14 * 3600, 17 * 3600))
    period = period_between(MIDNIGHT_S, MIDNIGHT_S + 86_400, UTC, mondays)
    result = replay(LIVE, BUDGET, plan=PLAN, period=period)
    assert spent_by(result, 9, 12, 14, 17) / BUDGET == pytest.approx([0, 0.5, 0.5, 1], abs=0.04)


def test_a_maximum_bid_caps_every_price_and_mu_makes_up_for_it():
    result = replay(LIVE, BUDGET, plan=PLAN, max_bid_cpm=1.4)
    assert 0.98 * BUDGET < result.spend <= result.wins * 1.4 / 1000
    assert np.median(result.mu) < 0.8 * np.median(replay(LIVE, BUDGET, plan=PLAN).mu)


@pytest.mark.parametrize("policy", ["resolve", "ftrl"])
def test_a_minimum_spend_is_met_by_a_negative_mu(policy):
    natural = LIVE.price_cpm[LIVE.value_cpm >= LIVE.price_cpm].sum() / 1000
    result = replay(LIVE, 100, plan=PLAN, policy=policy, min_spend=1.2 * natural)
    assert 1.2 <= result.spend / natural < 1.23
    assert np.median(result.mu) < -0.1


@pytest.mark.parametrize("policy", ["resolve", "fixed_dual", "ftrl", "mirror_descent"])
def test_a_minimum_spend_out_of_reach_stops_at_the_bound(policy):
    result = replay(LIVE, 1000, plan=PLAN, policy=policy, min_spend=900)
    assert result.mu.min() == pytest.approx(-0.5)
