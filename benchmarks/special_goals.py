"""What each special case of goals and of first price is worth: the score lost without it.

    python -m benchmarks.special_goals [--logs FOLDER] [--only NAME...] [--seeds 2]

Each is switched off in turn, on the simulated day that it is for and on real logs. A score is a
share of the optimum, less twice any miss of the target; for conversions it is 1 less that miss.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from benchmarks import conversions, goals, markets
from benchmarks.pacing_quality import Case, no_trace, with_trace
from benchmarks.switches import read_options, switched_off
from pacing_core.backtest.exchange import Notices
from pacing_core.backtest.optimum import hindsight_optimum, most_value
from pacing_core.backtest.replay import Result
from pacing_core.pacing.bid_rule import Exploration
from pacing_core.traces.trace import Trace

_AUCTIONS = 6000
Change = Callable[[Trace], Trace]


def on_target(case: Case) -> float:
    target = goals.return_at(case.live, case.budget / 2)
    result = no_trace(case, objective="value", target_roas=target)
    miss = max(1 - result.value / result.spend / target, 0)
    return result.value / most_value(case.live, case.budget, target_roas=target) - 2 * miss


def for_value(case: Case) -> float:
    result = no_trace(case, auction="first_price", objective="value")
    return result.value / most_value(case.live, case.budget, "first_price")


def shaded(case: Case, run: Callable[..., Result] = with_trace, **options: Any) -> float:
    result = run(case, auction="first_price", **options)
    return result.utility / hindsight_optimum(case.live, case.budget, "first_price")


def simulated(
    score: Callable[[Case], float],
    both: Change = lambda day: day,
    live: Change = lambda day: day,
    budget: float = 1.0,
) -> Callable[[int], float]:
    """`both` changes the history and the live day, and `live` then only the second."""

    def run(seed: int) -> float:
        random = np.random.default_rng(seed)
        history, today = (both(markets.day(random, n, _AUCTIONS)) for n in (-7, 0))
        return score(Case(history, live(today), budget))

    return run


def converting(row: str) -> Callable[[int], float]:
    return lambda seed: 1 - abs(conversions.cost_per_action(conversions.ROWS[row], seed, 12) - 1)


def _priced(prices: Callable[[Trace], Any]) -> Change:
    return lambda day: replace(day, price_cpm=prices(day))


_ON_FLOORS = _priced(lambda day: 3.0 ** np.round(np.log(day.price_cpm) / np.log(3)))
_DEARER = _priced(lambda day: day.price_cpm * 1.3)
_FALLS = _priced(lambda day: day.price_cpm * np.where(markets.hours(day) < 6, 1, 0.6))
_FOLLOWS = _priced(lambda day: day.value_cpm * day.price_cpm**0.3 / 3)
_SMALL_UNITS = _priced(lambda day: day.price_cpm * 1000)
_SHADER = "estimate.first_price.shader"
_LEARNING = "estimate.first_price.learning"


def _steady(day: Trace) -> Trace:
    return Trace(day.time_s, np.full(len(day), 10.0), np.full(len(day), 2.0))


def _prizes(day: Trace) -> Trace:
    """One auction in a thousand is worth far more than the others, and costs more too."""
    is_prize = np.arange(len(day)) % 1000 == 500
    return Trace(day.time_s, day.value_cpm * 500**is_prize, day.price_cpm * 3**is_prize)


def _unchanged(chance: Any, *_: object) -> Any:
    return chance


class SpecialCase(NamedTuple):
    """A rule beside the model, how to stop it, and how to score its own day and the logs."""

    title: str
    off: dict[str, object]  # by name in `pacing_core.pacing`
    own: Callable[[int], float]
    on_logs: Callable[[Case], float] | None = None


_untraced = partial(shaded, run=no_trace)
SPECIAL_CASES = {
    "margin": SpecialCase(
        "A margin over the target",
        {"control.target._MARGIN_DEVIATIONS": 0},
        simulated(on_target, budget=0.1),
        on_target,
    ),
    "first-wins": SpecialCase(
        "Sure bids until the first wins",
        {"control.target._LEAST_WINS": 0},
        simulated(on_target, budget=0.1),
        on_target,
    ),
    "first-report": SpecialCase(
        "Conversions missed before the first report",
        {"estimate.conversions._MOST_MISSED": 1e9},
        converting("reports-start-late"),
    ),
    "silence": SpecialCase(
        "Waiting for the next upload",
        {"estimate.conversions._LONGEST_SILENCE_S": 0},
        converting("daily-upload-undated"),
    ),
    "shift": SpecialCase(
        "All prices shift",
        {f"{_LEARNING}.revised_belief": _unchanged},
        simulated(shaded, _ON_FLOORS, _DEARER),
        shaded,
    ),
    "floor": SpecialCase(
        "One floor rises",
        {f"{_LEARNING}.with_raised_floors": _unchanged},
        simulated(shaded, _ON_FLOORS, _DEARER),
        shaded,
    ),
    "explore": SpecialCase(
        "Exploring",
        {f"{_SHADER}._EXPLORATION": Exploration(0, 0, 0)},
        simulated(shaded, _steady, _FALLS, budget=100),
        shaded,
    ),
    "doubt": SpecialCase(
        "No win is sure", {"plan.ladder._DOUBT": 0}, simulated(shaded, _steady, _prizes), shaded
    ),
    "slope": SpecialCase(
        "Prices that follow values", {"plan.ladder._CLOSE": 9}, simulated(shaded, _FOLLOWS)
    ),
    "probes": SpecialCase(
        "Learning from the minimum to win",
        {"estimate.first_price.trials._MOSTLY": 9},
        simulated(partial(_untraced, notices=Notices(prices=True)), _ON_FLOORS),
    ),
    "shape": SpecialCase(
        "Fitting a guess's shape",
        {f"{_LEARNING}.reshaped": _unchanged},
        simulated(_untraced, _FOLLOWS),
    ),
    "slide": SpecialCase(
        "Sliding the ladder",
        {"plan.ladder.Ladder.misplaced_rungs": lambda ladder: 0},
        simulated(for_value, _SMALL_UNITS, budget=1000),
    ),
}


def main() -> None:
    names, logs, seeds = read_options(__doc__.splitlines()[0], SPECIAL_CASES)

    def mean(score: Callable[[Any], float] | None, over: Sequence[Any]) -> float:
        return float(np.mean([*map(score, over)])) if score and over else np.nan

    usual: dict[object, float] = {}
    print("| Special case | On its own day | On the logs |\n|---|---|---|")
    for title, off, own, on_logs in map(SPECIAL_CASES.__getitem__, names):
        if on_logs not in usual:
            usual[on_logs] = mean(on_logs, logs)
        worths = np.array([mean(own, range(seeds)), usual[on_logs]])
        with switched_off(off):
            worths -= [mean(own, range(seeds)), mean(on_logs, logs)]
        cells = ("" if np.isnan(worth) else f"{worth:+.4f}" for worth in worths)
        print(f"| {title} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
