"""Objectives and targets on simulated days. `benchmarks.goals` measures them on real ones."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import goals, markets
from benchmarks.pacing_quality import Case, no_trace, with_trace
from pacing_core.backtest.optimum import most_value
from pacing_core.pacing.estimate.conversions import Conversions
from pacing_core.pacing.inputs import DAY_S

CASE = Case(markets.day(np.random.default_rng(0)), markets.day(np.random.default_rng(1), 7), 6)


@pytest.mark.parametrize(("run", "share"), [(with_trace, 0.99), (no_trace, 0.93)])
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


@pytest.mark.parametrize("predicted_over_true", [0.5, 2])
def test_real_conversions_bring_a_wrong_prediction_to_the_target(predicted_over_true):
    cost = goals.cost_per_action(0, predicted_over_true, ticks=24)
    assert cost == pytest.approx(1, abs=0.12)


def test_conversions_that_are_not_due_yet_are_not_missed():
    """Of 100 that are rightly predicted, 39 come within an hour and 13 more within the day."""
    conversions = Conversions()
    conversions.observe(1, 100, np.zeros(0), np.zeros(0))
    conversions.observe(3600, 0, np.ones(39), np.full(39, 1000.0))
    conversions.observe(DAY_S - 3600, 0, np.ones(13), np.full(13, 40_000.0))
    assert conversions.correction == pytest.approx(1, abs=0.05)


def test_with_no_trace_it_finds_the_prices_of_a_currency_of_small_units():
    dong = 25_000
    live = replace(CASE.live, price_cpm=CASE.live.price_cpm * dong)
    case = Case(live, live, CASE.budget * dong)
    assert no_trace(case, objective="value").value > 0.95 * most_value(live, case.budget)
