import numpy as np
import pytest
from scipy.optimize import linprog

from pacing_core.backtest.exchange import Notices
from pacing_core.backtest.optimum import hindsight_optimum
from pacing_core.backtest.replay import period_of, replay
from tests.pacing_core.markets import LIVE, MIDNIGHT_S, day, hours, only, trace_of

ASAP = {"delivery": "asap"}


@pytest.mark.parametrize("budget", [0.01, 0.1, 100])
def test_the_optimum_is_that_of_the_linear_program(budget):
    trace = day(0, auctions=300)
    trace.price_cpm[:5] = trace.value_cpm[3:8] = 0
    gain, cost = (trace.value_cpm - trace.price_cpm) / 1000, trace.price_cpm / 1000
    solved = linprog(-gain, A_ub=[cost], b_ub=[budget], bounds=(0, 1))
    assert hindsight_optimum(trace, budget) == pytest.approx(-solved.fun)


@pytest.mark.parametrize("budget", [0.02, 100])
def test_the_first_price_optimum_is_the_best_of_all_multipliers(budget):
    trace, best = day(0, auctions=300), 0
    for multiplier in trace.price_cpm / trace.value_cpm * (1 + 1e-12):
        won = trace.value_cpm[multiplier * trace.value_cpm >= trace.price_cpm].sum() / 1000
        best = max(best, won * (1 - multiplier) if won * multiplier <= budget else 0)
    assert hindsight_optimum(trace, budget, "first_price") == pytest.approx(best)


def test_a_thousand_wins_at_a_price_spend_it_exactly():
    result = replay(trace_of(np.arange(1000), 2.13, 2.13), 100, **ASAP)
    assert (result.wins, result.spend) == (1000, 2.13)


def test_holds_stop_bids_until_their_notices_come():
    at_once = trace_of(np.arange(70) / 1e4, 2, 1)
    assert replay(at_once, 0.02, **ASAP).wins == 20
    assert replay(at_once, 0.02, notices=Notices(50), **ASAP).wins == 10


def test_with_no_loss_notice_a_hold_lasts_until_it_expires():
    trace = trace_of([0, 30, 61], 10, [11, 1, 1])
    assert replay(trace, 0.01, **ASAP).wins == 2
    assert replay(trace, 0.01, notices=Notices(losses=False), **ASAP).wins == 1


def test_wins_after_their_holds_are_booked_even_past_the_budget():
    result = replay(trace_of(np.arange(50), 1, 1), 0.01, hold_s=1, notices=Notices(500), **ASAP)
    assert result.spend == result.wins / 1000 > 0.01


def test_a_first_price_winner_pays_its_bid():
    result = replay(trace_of([0], 10, 1), 1, auction="first_price", max_bid_cpm=3)
    assert (result.spend, result.utility) == pytest.approx((0.003, 0.007))


def test_the_period_is_the_day_or_the_traces_own_span():
    whole, office = period_of(LIVE), period_of(only(LIVE, abs(hours(LIVE) - 13) < 4))
    assert (whole.start_s, whole.end_s) == (MIDNIGHT_S, MIDNIGHT_S + 86_400)
    assert (np.array([office.start_s, office.end_s]) - MIDNIGHT_S) / 3600 == pytest.approx(
        [9, 17], abs=0.02
    )
