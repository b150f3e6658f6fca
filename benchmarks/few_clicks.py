"""Small campaigns with no trace that are billed by the click. Seeded, and needs no outside data."""

import argparse
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from benchmarks import markets
from pacing_core import Pacer
from pacing_core.backtest.optimum import most_value
from pacing_core.period import DAY_S
from service.demo.traffic import MIDNIGHT_S

AUCTIONS, DAILY_BUDGET, TICK_S = 4000, 0.6, 600


class Score(NamedTuple):
    """Of one campaign."""

    spent: float  # share of the budget
    value: float  # expected, over the most that the budget buys at expected cost
    choice: float  # the same over the most that its own expected cost buys, which leaves out luck


def run(
    random: Generator, clicks_a_day: float, is_weekly: bool, predicted: float = 1, days: int = 7
) -> Score:
    """`predicted` is the predicted click rate over the true one."""
    live = markets.joined(*(markets.day(random, n, AUCTIONS) for n in range(days)))
    best = most_value(live, days * DAILY_BUDGET)
    click_rate = np.minimum(live.value_cpm / 1000 / (best / days / clicks_a_day), 1)
    clicked, won = random.random(len(live)) < click_rate, np.zeros(len(live), np.bool_)
    budget, weekly_budget = (None, 7 * DAILY_BUDGET) if is_weekly else (DAILY_BUDGET, None)
    pacer, spent = Pacer(budget, MIDNIGHT_S, billing="click", weekly_budget=weekly_budget), 0.0
    for day in range(days):
        edges = live.time_s.searchsorted(MIDNIGHT_S + day * DAY_S + np.arange(0, DAY_S + 1, TICK_S))
        for rows in (slice(a, b) for a, b in pairwise(edges) if a < b):
            rates = np.minimum(click_rate[rows] * predicted, 1)
            value_cpm, price_cpm = predicted * np.array(
                [live.value_cpm[rows], live.price_cpm[rows]]
            )
            won[rows] = pacer.bid(live.time_s[rows][0], value_cpm, rates) >= price_cpm
            pacer.report(won[rows], price_cpm, clicked[rows])
        spent += pacer.spent
        pacer.next_day()
    value, cost = float(live.value_cpm @ won) / 1000, float(live.price_cpm @ won) / 1000
    return Score(spent / (days * DAILY_BUDGET), value / best, value / most_value(live, cost))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--weeks", type=int, default=8, help="each of a new campaign")
    weeks = parser.parse_args().weeks
    print(
        "| Clicks a day | Budget | Spent | Expected value | With no luck |\n|---|---|---|---|---|"
    )
    for clicks_a_day, is_weekly in ((8, True), (2, True), (5, False)):
        randoms = map(np.random.default_rng, range(100, 100 + weeks))
        spent, value, choice = np.mean([run(r, clicks_a_day, is_weekly) for r in randoms], axis=0)
        budget = "Weekly" if is_weekly else "Daily"
        print(f"| {clicks_a_day} | {budget} | {spent:.1%} | {value:.2f} | {choice:.3f} |")


if __name__ == "__main__":
    main()
