"""Each policy's share of the optimum on real auctions, for docs/results.md.

Each folder holds a cases.json: a list of {"history": FILE, "live": FILE, "budget": AMOUNT}.
"""

import argparse
import json
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pacing_core.backtest.exchange import Notices
from pacing_core.backtest.optimum import hindsight_optimum
from pacing_core.backtest.replay import UTC, Result, replay
from pacing_core.pacing.inputs import Auction
from pacing_core.pacing.plan import plan_from_records, plan_from_trace
from pacing_core.traces.reader import read_trace
from pacing_core.traces.trace import Trace

LATE = Notices(max_delay_s=30, losses=False)


class Case(NamedTuple):
    """A day to plan from, a day to pace, and its budget."""

    history: Trace
    live: Trace
    budget: float


def with_trace(case: Case, **options: Any) -> Result:
    plan = plan_from_trace(case.history, "clock", UTC)
    return replay(case.live, case.budget, plan=plan, **options)


def no_trace(case: Case, **options: Any) -> Result:
    return replay(case.live, case.budget, **options)


def second_day(case: Case, first_budget: float = 1.0, **options: Any) -> Result:
    """The history is paced with no trace, and the live day is planned from that day's record."""
    first = replay(case.history, case.budget * first_budget, **options)
    plan = plan_from_records(first.records, first.records[-1].day + 1)
    return replay(case.live, case.budget, plan=plan, state=first.state, **options)


CONDITIONS: dict[str, Callable[..., Result]] = {
    "trace": with_trace,
    "no-trace": no_trace,
    "late": partial(with_trace, notices=LATE),
    "second-day": second_day,
    "second-day-doubled": partial(second_day, first_budget=0.5),
    "min-to-win": partial(with_trace, notices=Notices(prices=True)),
    "fixed_dual": partial(with_trace, policy="fixed_dual"),
    "ftrl": partial(with_trace, policy="ftrl"),
    "mirror_descent": partial(no_trace, policy="mirror_descent"),
    "throttle": partial(with_trace, policy="throttle"),
}


def cases_in(folder: Path) -> Iterator[Case]:
    read = lru_cache(2)(read_trace)
    for entry in json.loads((folder / "cases.json").read_text()):
        yield Case(read(folder / entry["history"]), read(folder / entry["live"]), entry["budget"])


def summary(folder: Path, condition: str, auction: Auction) -> str:
    shares, spends = [], []
    for case in cases_in(folder):
        result = CONDITIONS[condition](case, auction=auction)
        shares.append(result.utility / hindsight_optimum(case.live, case.budget, auction))
        spends.append(result.spend / case.budget)
    if max(spends) > 1:
        raise SystemExit(f"{condition} spent {max(spends):.4%} of a budget in {folder}")
    return f"{np.mean(shares):.4f} / {min(shares):.4f} / {np.mean(spends):.1%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument(
        "--auction", choices=["second_price", "first_price"], default="second_price"
    )
    parser.add_argument("--only", choices=CONDITIONS, action="append", help="default: all")
    arguments = parser.parse_args()
    names = " | ".join(f"{folder.name}: mean / worst / spent" for folder in arguments.folders)
    print(f"| Condition | {names} |\n|{'---|' * (len(arguments.folders) + 1)}")
    for condition in arguments.only or CONDITIONS:
        cells = [summary(folder, condition, arguments.auction) for folder in arguments.folders]
        print(f"| {condition} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
