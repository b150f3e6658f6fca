"""Objectives and targets on real days. Folders are those of benchmarks.pacing_quality."""

import argparse
import json
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from benchmarks.pacing_quality import Case, no_trace, with_trace
from pacing_core.backtest.optimum import most_value
from pacing_core.backtest.replay import UTC, period_of
from pacing_core.pacing.budget_curve import budget_curve
from pacing_core.pacing.inputs import Auction, PacingInputs
from pacing_core.pacing.plan import plan_from_trace
from pacing_core.traces.reader import read_trace
from pacing_core.traces.trace import Trace

_TARGET_SPENDS = (0.25, 1, 2)  # of the budget: what each target alone would spend


def cases(folder: Path) -> dict[str, list[Case]]:
    """By live file, in order of budget."""
    read = lru_cache(None)(read_trace)
    found: dict[str, list[Case]] = {}
    for entry in sorted(json.loads((folder / "cases.json").read_text()), key=lambda e: e["budget"]):
        case = Case(read(folder / entry["history"]), read(folder / entry["live"]), entry["budget"])
        found.setdefault(entry["live"], []).append(case)
    return found


def return_at(trace: Trace, spend: float) -> float:
    """Of the best auctions that cost that much, or of all."""
    spend = min(spend, trace.price_cpm.sum() / 1000)
    return most_value(trace, spend) / spend


def targets(folder: Path, auction: Auction) -> Iterator[str]:
    for run in (with_trace, no_trace):
        shares, returns = [], []
        for *_, case in cases(folder).values():
            for times in _TARGET_SPENDS:
                target = return_at(case.live, times * case.budget)
                target /= 2 if auction == "first_price" else 1
                result = run(case, auction=auction, objective="value", target_roas=target)
                shares.append(result.value / most_value(case.live, case.budget, auction, target))
                returns.append(result.value / result.spend / target)
        met = sum(share >= 0.99 for share in returns)
        yield (
            f"{run.__name__}: {np.mean(shares):.4f} / {min(shares):.4f} of the optimum; return at"
            f" least 0.99 of the target in {met} of {len(returns)}, and at worst {min(returns):.4f}"
        )


def units(folder: Path, auction: Auction) -> Iterator[str]:
    for run in (with_trace, no_trace):
        gaps, shares = [], []
        for case in next(iter(cases(folder).values())):
            results = [
                run(revalued(case, factor), auction=auction, objective="value")
                for factor in (1, 1e3, 1e-3)
            ]
            gaps += [abs(result.wins / results[0].wins - 1) for result in results]
            shares.append(results[0].value / most_value(case.live, case.budget, auction))
        yield (
            f"{run.__name__}: wins differ by at most {max(gaps):.2%};"
            f" at worst {min(shares):.4f} of the optimum"
        )


def revalued(case: Case, factor: float) -> Case:
    history, live = (replace(trace, value_cpm=trace.value_cpm * factor) for trace in case[:2])
    return Case(history, live, case.budget)


def forecasts(folder: Path, auction: Auction) -> Iterator[str]:
    """At half and at twice each budget of the folder's first day, which should be unshifted."""
    for source in ("live", "history"):
        errors = []
        for case in next(iter(cases(folder).values())):
            case = case._replace(history=getattr(case, source))
            plan, period = plan_from_trace(case.history, "clock", UTC), period_of(case.live)
            inputs = PacingInputs(period.start_s, period, 0, case.budget, 0, 0, auction=auction)
            for said in budget_curve(plan, None, inputs, [case.budget / 2, case.budget * 2]):
                got = with_trace(case._replace(budget=said.budget), auction=auction)
                errors.append([said.wins / got.wins - 1, said.value / got.value - 1])
        mean, worst = np.abs(errors).mean(axis=0), np.abs(errors).max(axis=0)
        yield (
            f"from the {source} day: wins off by {mean[0]:.1%} / {worst[0]:.1%},"
            f" value by {mean[1]:.1%} / {worst[1]:.1%}"
        )


def main() -> None:
    measures = {"targets": targets, "units": units, "forecasts": forecasts}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument(
        "--auction", choices=["second_price", "first_price"], default="second_price"
    )
    parser.add_argument("--only", choices=measures, action="append", help="default: all")
    arguments = parser.parse_args()
    for name in arguments.only or measures:
        for folder in arguments.folders:
            for line in measures[name](folder, arguments.auction):
                print(f"{name}, {folder.name}, {line}", flush=True)


if __name__ == "__main__":
    main()
