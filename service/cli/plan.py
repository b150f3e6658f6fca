"""`pacer plan`: the μ and the hourly spend that one trace gives a daily budget."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo

import numpy as np
import typer
from rich.console import Console
from rich.table import Column, Table

from pacing_core.backtest.comparison import amount
from pacing_core.backtest.optimum import knapsack
from pacing_core.calendar import period_between
from pacing_core.errors import InputError
from pacing_core.fees import MOST_FEE_PERCENT, Fees
from pacing_core.money import MAX_AMOUNT, MAX_CPM
from pacing_core.pacing.budget_curve import USUAL_MULTIPLES, Purchase, budget_curve
from pacing_core.pacing.inputs import DAY_S, Auction, PacingInputs
from pacing_core.pacing.plan import (
    plan_from_trace,
    spend_curve,
)
from pacing_core.pacing.plan.censored import with_all_prices
from pacing_core.pacing.plan.from_trace import buckets_of
from pacing_core.period import BUCKETS
from pacing_core.traces.options import TraceOptions
from service.cli.trace_options import with_trace_options

app = typer.Typer()

AuctionOption = Annotated[Auction, typer.Option(help="What the winner pays.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON in place of a table.")]
FeePercentOption = Annotated[float, typer.Option(help="A win costs this much over its price.")]
FeeCpmOption = Annotated[float, typer.Option(help="A fixed fee for each win, as a CPM.")]

_BAR_WIDTH = 30


def check_budget(budget: float) -> None:
    if not 1e-9 <= budget <= MAX_AMOUNT:
        raise InputError(f"--budget must be above 0 and at most {MAX_AMOUNT:,}, not {budget:g}")


def checked_fees(percent: float, cpm: float) -> Fees:
    for flag, fee, most in (
        ("--fee-percent", percent, MOST_FEE_PERCENT),
        ("--fee-cpm", cpm, MAX_CPM),
    ):
        if not 0 <= fee <= most:
            raise InputError(f"{flag} must be from 0 to {most:,}, not {fee:g}")
    return Fees(percent, cpm)


@app.command()
@with_trace_options
def plan(
    trace: Annotated[list[Path], typer.Argument(help="Files or folders of auctions.")],
    budget: Annotated[float, typer.Option(help="For one day. A longer trace is averaged.")],
    auction: AuctionOption = "second_price",
    fee_percent: FeePercentOption = 0,
    fee_cpm: FeeCpmOption = 0,
    as_json: JsonOption = False,
    *,
    trace_options: TraceOptions,
) -> None:
    """Show the plan that a trace gives a budget."""
    from pacing_core.traces.reader import read_trace

    check_budget(budget)
    fees = checked_fees(fee_percent, fee_cpm)
    auctions, zone = read_trace(trace, trace_options), ZoneInfo(trace_options.timezone or "UTC")
    any_day = PacingInputs(
        0, period_between(0, DAY_S, ZoneInfo("UTC")), 0, budget, 0, 0, auction=auction
    )
    auctions = with_all_prices(fees.added_to(auctions))
    surface = replace(plan_from_trace(auctions, "clock", zone), by_weekday=np.ones((1, BUCKETS)))
    planned = spend_curve(surface, any_day, np.linspace(0, DAY_S, 25))
    mu, spend = planned.mu, float(planned.cumulative_spend[-1])
    if auction == "second_price":
        # With the trace at hand, μ need not be read off the plan's grid.
        buckets = buckets_of(auctions, "clock", zone)
        days = buckets.days[buckets.of_row] * auctions.sample_rate
        mu, _, spend = knapsack(auctions, budget, 1 / days)
    elif not surface.spend.any():
        spend = 0.0
    hourly = np.diff(planned.cumulative_spend) * spend / (planned.cumulative_spend[-1] or 1)
    curve = budget_curve(surface, None, any_day, [budget * times for times in USUAL_MULTIPLES])

    if as_json:
        summary = {"rows": len(auctions), "mu": mu, "planned_spend": spend}
        forecast = [purchase._asdict() for purchase in curve]
        print(json.dumps({**summary, "spend_by_hour": hourly.tolist(), "forecast": forecast}))
        return
    console = Console(highlight=False, markup=False)
    console.print(f"{len(auctions):,} auctions. μ = {mu:.4f}: ", end="")
    shaded = ", then shade" if auction == "first_price" else ""
    less_fees = ", less the fees" if any(fees) else ""
    console.print(f"bid {1 / (1 + mu):.1%} of each value{less_fees}{shaded}.")
    console.print(f"Planned spend: {amount(spend)} of a budget of {amount(budget)}.\n")
    table = Table(Column(f"Hour ({zone.key})"), Column("Spend", justify="right"), "", box=None)
    for hour, money in enumerate(hourly):
        bar = "#" * round(_BAR_WIDTH * money / (hourly.max() or 1))
        table.add_row(f"{hour:02}:00", f"{money:,.2f}" if spend >= 10 else f"{money:.6f}", bar)
    console.print(table)
    console.print("\nWhat other budgets would buy:\n")
    console.print(_curve_table(curve))


def _curve_table(curve: list[Purchase]) -> Table:
    names = ("Budget", "Spend", "Wins", "Value", "μ")
    table = Table(*(Column(name, justify="right") for name in names), "", box=None)
    for budget, spend, wins, value, mu, extrapolated in curve:
        note = "extrapolated" if extrapolated else ""
        table.add_row(
            amount(budget), amount(spend), f"{wins:,.0f}", amount(value), f"{mu:.3f}", note
        )
    return table
