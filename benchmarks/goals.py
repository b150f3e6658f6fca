"""The tables of docs/goals.md. Folders are those of benchmarks.pacing_quality."""

import argparse
import json
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from benchmarks import markets
from benchmarks.pacing_quality import Case, no_trace, with_trace
from pacing_core.backtest.optimum import most_value
from pacing_core.backtest.replay import UTC, period_of
from pacing_core.pacer import Pacer
from pacing_core.pacing.budget_curve import budget_curve
from pacing_core.pacing.estimate.conversions import DELAY_SHARES, DELAYS_S
from pacing_core.pacing.inputs import DAY_S, Auction, PacingInputs
from pacing_core.pacing.levels import Floats
from pacing_core.pacing.plan import plan_from_trace
from pacing_core.traces.reader import read_trace
from pacing_core.traces.trace import Trace
from service.demo.traffic import MIDNIGHT_S

_TARGET_SPENDS = (0.25, 1, 2)  # of the budget: what each target alone would spend
_TICKS = 96  # a day, in the simulated weeks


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


def cost_per_action(
    seed: int,
    predicted_over_true: float,
    days: int = 14,
    delay_shares: Floats = DELAY_SHARES,
    ticks: int = _TICKS,
) -> float:
    """In the second half of the days, over the target. About 100 conversions come of each day."""
    random = np.random.default_rng(seed)
    usual = markets.day(random, auctions=5000)
    rate_per_cpm = 100 / most_value(usual, markets.BUDGET / 2) / 1000
    target = markets.BUDGET / 2 / 100
    pacer = Pacer(5 * markets.BUDGET, MIDNIGHT_S, objective="conversions", target_cpa=target)
    due_s, delays_s, spend, conversions = np.zeros(0), np.zeros(0), 0.0, 0
    for day in range(days):
        trace = markets.day(random, day, auctions=5000)
        edges_s = MIDNIGHT_S + DAY_S * (day + np.arange(ticks + 1) / ticks)
        for at_s, rows in zip(
            edges_s,
            np.split(np.arange(len(trace)), trace.time_s.searchsorted(edges_s[1:-1])),
            strict=False,
        ):
            for delay_s in delays_s[due_s <= at_s].tolist():
                pacer.convert(delay_s)
            due_s, delays_s = due_s[due_s > at_s], delays_s[due_s > at_s]
            rates, prices = trace.value_cpm[rows] * rate_per_cpm, trace.price_cpm[rows]
            won = pacer.bid(at_s, rates * 1000 * predicted_over_true) >= prices
            pacer.report(won, np.where(won, prices, np.nan))
            count = random.poisson(rates[won].sum())
            band = random.choice(len(delay_shares), count, p=delay_shares)
            new_s = random.uniform(DELAYS_S[band], DELAYS_S[band + 1])
            due_s, delays_s = np.append(due_s, at_s + new_s), np.append(delays_s, new_s)
            conversions += count * (day >= days / 2)
        spend += pacer.spent * (day >= days / 2)
        pacer.next_day()
    return spend / conversions / target


def weeks(seeds: int) -> Iterator[str]:
    for factor in (0.5, 2):
        costs = np.array([cost_per_action(seed, factor) for seed in range(seeds)])
        yield (
            f"predictions × {factor}: within 10% in {(abs(costs - 1) <= 0.1).sum()} of"
            f" {seeds}; mean {costs.mean():.3f}, from {costs.min():.3f} to {costs.max():.3f}"
        )


def main() -> None:
    measures = {"targets": targets, "units": units, "forecasts": forecasts}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="*")
    parser.add_argument(
        "--auction", choices=["second_price", "first_price"], default="second_price"
    )
    parser.add_argument(
        "--only", choices=[*measures, "weeks"], action="append", help="default: all"
    )
    parser.add_argument("--seeds", type=int, default=20)
    arguments = parser.parse_args()
    for name in arguments.only or [*measures, "weeks"]:
        for line in weeks(arguments.seeds) if name == "weeks" else ():
            print(f"weeks, {line}", flush=True)
        for folder in arguments.folders if name in measures else ():
            for line in measures[name](folder, arguments.auction):
                print(f"{name}, {folder.name}, {line}", flush=True)


if __name__ == "__main__":
    main()
