"""Objectives and targets on simulated days. `benchmarks.goals` measures them on real ones."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import goals, markets
from benchmarks.pacing_quality import Case, no_trace, with_trace
from pacing_core.backtest.optimum import most_value

CASE = Case(markets.day(np.random.default_rng(0)), markets.day(np.random.default_rng(1), 7), 6)


@pytest.mark.parametrize(("run", "share"), [(with_trace, 0.99), (no_trace, 0.96)])
@pytest.mark.parametrize("times", [0.25, 2])
def test_value_comes_close_to_the_most_that_meets_the_target(run, share, times):
    target = goals.return_at(CASE.live, times * CASE.budget)
    result = run(CASE, objective="value", target_roas=target)
    assert result.spend <= CASE.budget
    assert result.value / result.spend >= 0.99 * target
    assert result.value >= share * most_value(CASE.live, CASE.budget, "second_price", target)


@pytest.mark.parametrize("run", [with_trace, no_trace])
def test_only_the_ratios_between_values_matter(run):
    wins = [run(goals.revalued(CASE, unit), objective="value").wins for unit in (1e-3, 1e3)]
    assert wins[0] == pytest.approx(wins[1], rel=0.01)


def test_with_no_trace_it_finds_the_prices_of_a_currency_of_small_units():
    dong = 25_000
    live = replace(CASE.live, price_cpm=CASE.live.price_cpm * dong)
    case = Case(live, live, CASE.budget * dong)
    assert no_trace(case, objective="value").value > 0.95 * most_value(live, case.budget)
