"""`pacer backtest`: what each policy would have made of a log of auctions."""

import json
from pathlib import Path
from typing import Annotated, Literal, cast
from zoneinfo import ZoneInfo

import typer
from rich.console import Console
from rich.progress import Progress
from rich.table import Column, Table

from pacing_core.backtest.comparison import BacktestSettings, Comparison, compare
from pacing_core.backtest.exchange import Notices
from pacing_core.errors import InputError
from pacing_core.pacing.control.policies import POLICIES
from pacing_core.pacing.inputs import DAY_S, Delivery, Fit, Holds, PolicyName, target_return
from pacing_core.traces.options import TraceOptions
from pacing_core.traces.trace import Trace
from service.cli.plan import (
    AuctionOption,
    FeeCpmOption,
    FeePercentOption,
    JsonOption,
    check_budget,
    checked_fees,
)
from service.cli.trace_options import with_trace_options

app = typer.Typer()

_LONG_ROWS = 500_000  # from here on, progress goes to a log too


@app.command()
@with_trace_options
def backtest(
    live: Annotated[list[Path], typer.Option(help="The auctions to replay. Repeat for parts.")],
    budget: Annotated[float, typer.Option(help="For the whole live trace.")],
    history: Annotated[list[Path] | None, typer.Option(help="The trace to plan from.")] = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(help=f"One of {', '.join(POLICIES)}. Repeat for several; all by default."),
    ] = None,
    auction: AuctionOption = "second_price",
    objective: Annotated[
        Literal["profit", "value"], typer.Option(help="Most value minus cost, or most value.")
    ] = "profit",
    target_roas: Annotated[
        float | None, typer.Option(help="With --objective value: the least value over spend.")
    ] = None,
    fee_percent: FeePercentOption = 0,
    fee_cpm: FeeCpmOption = 0,
    delivery: Annotated[Delivery, typer.Option(help="As on a campaign.")] = "optimal",
    fit: Annotated[
        Fit | None,
        typer.Option(
            help="Match the history by time of day, or stretch it over the live trace. By default"
            " clock, but stretch for two traces of one length under 18 hours."
        ),
    ] = None,
    holds: Annotated[
        Holds, typer.Option(help="A bid holds its whole amount, or what it is expected to cost.")
    ] = "full",
    hold_seconds: Annotated[float, typer.Option(help="How long a bid holds its amount.")] = 60,
    notice_delay: Annotated[
        float, typer.Option(help="Notices come late by a random time up to this many seconds.")
    ] = 0,
    loss_notices: Annotated[
        bool, typer.Option(help="Without them, a lost bid holds its amount until it expires.")
    ] = True,
    min_to_win: Annotated[
        bool,
        typer.Option("--min-to-win", help="Notices carry the price that it took to win."),
    ] = False,
    report: Annotated[Path | None, typer.Option(help="Also write this HTML file.")] = None,
    as_json: JsonOption = False,
    *,
    trace_options: TraceOptions,
) -> None:
    """Replay a trace, and compare policies with the hindsight optimum."""
    check_budget(budget)
    fees = checked_fees(fee_percent, fee_cpm)
    try:
        target_return(objective, target_roas, None)
    except InputError as error:
        raise InputError(str(error).replace("target_roas", "--target-roas")) from None
    if not 0 < hold_seconds <= DAY_S:
        raise InputError(f"--hold-seconds must be above 0 and at most {DAY_S:,}")
    if not 0 <= notice_delay <= DAY_S:
        raise InputError(f"--notice-delay must be from 0 to {DAY_S:,} seconds")
    for name in policy or ():
        if name not in POLICIES:
            raise InputError(f"--policy {name!r} is not one of {', '.join(POLICIES)}")
    if report:
        _check_report_path(report, live + (history or []))
    zone = ZoneInfo(trace_options.timezone or "UTC")
    notices = Notices(notice_delay, loss_notices, min_to_win)
    comparison = _compare_with_progress(
        _read("--history", history, trace_options) if history else None,
        _read("--live", live, trace_options),
        cast("list[PolicyName]", policy or list(POLICIES)),
        BacktestSettings(
            budget,
            zone,
            notices,
            auction,
            delivery,
            hold_seconds,
            fit,
            holds,
            objective,
            target_roas,
            fees,
        ),
    )
    (_print_json if as_json else _print_table)(comparison)
    if report:
        from pacing_core.backtest.report import report_html

        page = report_html(comparison, _names(live), _names(history) if history else None)
        try:
            report.write_text(page, encoding="utf-8", errors="replace")
        except OSError as error:
            raise InputError(f"--report: cannot write {report}: {error.strerror}") from None


def _check_report_path(report: Path, traces: list[Path]) -> None:
    if report.is_dir() or not report.parent.is_dir():
        raise InputError(f"--report: {report} is not a file in an existing folder")
    if report.resolve() in [trace.resolve() for trace in traces]:
        raise InputError(f"--report: {report} would overwrite a trace")


def _names(paths: list[Path]) -> str:
    return ", ".join(path.name for path in paths)


def _read(flag: str, paths: list[Path], options: TraceOptions) -> Trace:
    from pacing_core.traces.reader import read_trace

    try:
        return read_trace(paths, options)
    except InputError as error:
        raise InputError(
            f"{flag} {paths[0]}: {error}" if len(paths) == 1 else f"{flag}: {error}"
        ) from None


def _compare_with_progress(
    history: Trace | None, live: Trace, policies: list[PolicyName], settings: BacktestSettings
) -> Comparison:
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        bars = {policy: progress.add_task(policy, total=1) for policy in dict.fromkeys(policies)}
        quarters = dict.fromkeys(policies, 0)

        def show(policy: PolicyName, share: float) -> None:
            progress.update(bars[policy], completed=share)
            if (
                not console.is_terminal
                and len(live) >= _LONG_ROWS
                and share * 4 >= quarters[policy] + 1
            ):
                quarters[policy] = int(share * 4)
                console.print(f"{policy}: {share:.0%}")

        return compare(history, live, policies, settings, show)


def _print_json(comparison: Comparison) -> None:
    results = [
        {
            "policy": policy,
            "utility": result.utility,
            "value": result.value,
            "spend": result.spend,
            "share_of_optimum": comparison.share_of_optimum(result),
            "wins": result.wins,
        }
        for policy, result in comparison.results.items()
    ]
    print(json.dumps({"rows": comparison.rows, "optimum": comparison.optimum, "results": results}))


def _print_table(comparison: Comparison) -> None:
    (first, *others), *rows = comparison.table()
    table = Table(first, *(Column(name, justify="right") for name in others), box=None)
    for row in rows:
        table.add_row(*row)
    print(f"{comparison.headline}\n")
    Console(highlight=False).print(table)
