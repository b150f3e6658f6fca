"""The real cost per action over the target, in simulated weeks with late conversions.

python -m benchmarks.conversions [ROW...] [--seeds 20] [--first-seed 100]
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from benchmarks import markets
from pacing_core.backtest.optimum import most_value
from pacing_core.pacer import Pacer
from pacing_core.pacing.levels import Floats
from pacing_core.period import DAY_S
from service.demo.traffic import MIDNIGHT_S

Delays = Callable[[Generator, int], Floats]

_AUCTIONS = 5000  # a day


def criteo(random: Generator, count: int) -> Floats:
    """39% within an hour, 52% within a day, 74% within a week and all within 30 days."""
    edges_s = [0, 3600, DAY_S, 7 * DAY_S, 30 * DAY_S]
    return np.interp(random.random(count), [0, 0.39, 0.52, 0.74, 1], edges_s)


def about(mean_hours: float) -> Delays:
    return lambda random, count: random.exponential(mean_hours * 3600, count)


@dataclass(frozen=True)
class Weeks:
    """One campaign whose target binds, and the days that count."""

    delays: Delays
    counted: range
    predicted_over_true: float = 1.0
    per_day: float = 100  # conversions
    window_hours: float | None = None
    tells_delay: bool = True  # as `auction_at` does
    reports_from_day: int = 0
    report_every_s: float = 1800


ROWS = {
    "minutes": Weeks(about(0.1), range(7)),
    "minutes-window": Weeks(about(0.1), range(7), window_hours=1),
    "minutes-few": Weeks(about(0.1), range(7), per_day=25),
    "minutes-undated": Weeks(about(0.1), range(7), tells_delay=False),
    "minutes-triple": Weeks(about(0.1), range(5, 12), predicted_over_true=3),
    "hours-triple": Weeks(about(6), range(5, 12), predicted_over_true=3),
    "days-double": Weeks(about(48), range(5, 12), predicted_over_true=2),
    "criteo": Weeks(criteo, range(7)),
    "criteo-half": Weeks(criteo, range(7, 14), predicted_over_true=0.5),
    "criteo-double": Weeks(criteo, range(7, 14), predicted_over_true=2),
    "criteo-undated": Weeks(criteo, range(7, 14), predicted_over_true=2, tells_delay=False),
    "daily-upload": Weeks(criteo, range(7), report_every_s=DAY_S),
    "daily-upload-undated": Weeks(criteo, range(4), tells_delay=False, report_every_s=DAY_S),
    "reports-start-late": Weeks(criteo, range(7, 14), reports_from_day=7),
}


def cost_per_action(weeks: Weeks, seed: int, ticks: int = 48) -> float:
    """Of the counted days' impressions, with all the conversions that they will ever bring."""
    random = np.random.default_rng(seed)
    usual = markets.day(random, auctions=_AUCTIONS)
    rate_per_cpm = weeks.per_day / most_value(usual, markets.BUDGET / 2) / 1000
    target = markets.BUDGET / 2 / weeks.per_day
    pacer = Pacer(
        5 * markets.BUDGET,
        MIDNIGHT_S,
        objective="conversions",
        target_cpa=target,
        conversion_window_hours=weeks.window_hours,
    )
    bought_s, due_s, spend, conversions = np.zeros(0), np.zeros(0), 0.0, 0
    for day in range(weeks.counted.stop):
        trace = markets.day(random, day, auctions=_AUCTIONS)
        starts_s = MIDNIGHT_S + DAY_S * (day + np.arange(ticks) / ticks)
        batches = np.split(np.arange(len(trace)), trace.time_s.searchsorted(starts_s[1:]))
        for at_s, rows in zip(starts_s, batches, strict=True):
            if at_s % weeks.report_every_s < DAY_S / ticks:
                came = due_s <= at_s
                delays_s = (due_s if weeks.report_every_s < DAY_S else at_s) - bought_s
                for delay_s in delays_s[came & (day >= weeks.reports_from_day)].tolist():
                    pacer.convert(delay_s if weeks.tells_delay else None)
                bought_s, due_s = bought_s[~came], due_s[~came]
            rates, prices = trace.value_cpm[rows] * rate_per_cpm, trace.price_cpm[rows]
            won = pacer.bid(at_s, rates * 1000 * weeks.predicted_over_true) >= prices
            pacer.report(won, np.where(won, prices, np.nan))
            count = random.poisson(rates[won].sum())
            bought_s = np.append(bought_s, np.full(count, at_s))
            due_s = np.append(due_s, at_s + weeks.delays(random, count))
            conversions += count * (day in weeks.counted)
        spend += pacer.spent * (day in weeks.counted)
        pacer.next_day()
    return spend / conversions / target


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rows", nargs="*", help=f"default: all of {', '.join(ROWS)}")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=100)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    print("| Row | Mean | Least | Most | Within 10% |\n|---|---|---|---|---|")
    for name in arguments.rows or ROWS:
        costs = np.array([cost_per_action(ROWS[name], seed) for seed in seeds])
        figures = " | ".join(f"{cost:.3f}" for cost in (costs.mean(), costs.min(), costs.max()))
        within = f"{(abs(costs - 1) <= 0.1).sum()} of {len(costs)}"
        print(f"| {name} | {figures} | {within} |", flush=True)


if __name__ == "__main__":
    main()
