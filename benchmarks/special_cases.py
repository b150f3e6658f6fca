"""What each of the policy's special cases is worth: the share of the optimum lost without it.

    python -m benchmarks.special_cases [--logs FOLDER] [--only NAME...]

Each is switched off in turn: on the simulated day that it is for, in a market of new campaigns,
and on real logs, with and without their traces. FOLDER is one of benchmarks.pacing_quality.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from benchmarks import markets, new_campaigns
from benchmarks.pacing_quality import Case, no_trace, with_trace
from benchmarks.real_conditions import ROWS
from benchmarks.switches import read_options, switched_off
from pacing_core.backtest.optimum import hindsight_optimum


class SpecialCase(NamedTuple):
    """A rule beside the model, the row of `real_conditions` that it is for, and how to stop it."""

    title: str
    row: str | None
    off: dict[str, object]  # by name in `pacing_core.pacing`


def _nowhere(seen: np.ndarray, *_: object) -> np.ndarray:
    return np.zeros(seen.shape, np.bool_)


SPECIAL_CASES = {
    "aim": SpecialCase(
        "Aiming over the budget",
        "expected-small",
        {"control.budget._AIM_OVER": 0, "control.budget._AIM_OVER_DEVIATIONS": 0},
    ),
    "look": SpecialCase("A first look at full value", "night", {"control.budget._FIRST_LOOK": 0}),
    "priced": SpecialCase(
        "Less doubt where losses show prices", None, {"estimate.evidence._PRICED_CERTAINTY": 0}
    ),
    "outages": SpecialCase("Outages set aside", "cut", {"estimate.traffic.is_missing": _nowhere}),
    "bursts": SpecialCase("Bursts set aside", "noon", {"estimate.traffic._BURST": 1e9}),
    "opening": SpecialCase("The opening flood", "opening", {"estimate.traffic._OPENING_S": 0}),
    "pulses": SpecialCase("Pulses", "bursts", {"gaps._LONGEST_LULL_S": 0}),
    "record": SpecialCase(
        "Outages left out of a record", "outage", {"plan.record.outages_by_hour": _nowhere}
    ),
    "cliff": SpecialCase("Feedback on a cliff", "alike", {"control.budget._CLIFF": 1e30}),
    "sends": SpecialCase("Sends", "sends", {"estimate.sends._LONGEST_DAYS": 0}),
    "cap": SpecialCase("A cap on bids", "huge", {"control.holds._CAP_OVER_PRICES": 0}),
    "end": SpecialCase(
        "Small holds for the last wins", "expected-small", {"control.holds._MOST_TAKEN_BACK": 0}
    ),
}


def on_its_day(row: str | None, seeds: int) -> float:
    """Where a row measures evenness and not utility, money left unspent counts against it."""
    if row is None:
        return np.nan
    scores = [ROWS[row].run(np.random.default_rng(seed)) for seed in range(seeds)]
    return float(np.mean([score.spent if row == "sends" else score.share for score in scores]))


def in_general(logs: Sequence[Case], seeds: int) -> np.ndarray:
    """In the market, and on the logs with and without a trace."""
    shape, randoms = markets.EVENING_PEAK, map(np.random.default_rng, range(seeds))
    shares = [
        [new_campaigns.played(new_campaigns.market(r, shape), new_campaigns.shown(r, shape))
         for r in randoms]
    ]  # fmt: skip
    for run in (with_trace, no_trace):
        shares.append([run(c).utility / hindsight_optimum(c.live, c.budget) for c in logs])
    return np.array([np.mean(some or np.nan) for some in shares])


def main() -> None:
    names, logs, seeds = read_options(__doc__.splitlines()[0], SPECIAL_CASES)
    usual = in_general(logs, seeds)
    print("| Special case | On its own day | Shared market | Logs, with a trace | Without |")
    print("|---|---|---|---|---|")
    for title, row, off in map(SPECIAL_CASES.__getitem__, names):
        own = on_its_day(row, seeds)
        with switched_off(off):
            own -= on_its_day(row, seeds)
            worths = [own, *(usual - in_general(logs, seeds))]
        cells = ("" if np.isnan(worth) else f"{worth:+.4f}" for worth in worths)
        print(f"| {title} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
