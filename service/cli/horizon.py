"""`pacer horizon`: how to spread a budget over an uncertain number of requests."""

import json
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from rich.console import Console
from rich.table import Table

from pacing_core.allocation import horizon as sequences
from pacing_core.errors import InputError

app = typer.Typer()


@app.command()
def horizon(
    fewest: Annotated[int, typer.Option("--min", help="The fewest requests that may come.")],
    most: Annotated[int, typer.Option("--max", help="The most requests that may come.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, not tables.")] = False,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the sequences in this file (.png, .svg or .pdf).")
    ] = None,
) -> None:
    """The best target sequence when the number of requests is only known to lie in a range."""
    best = sequences.optimal_sequence(fewest, most)
    others = {
        "proportional": sequences.proportional_sequence(fewest, most),
        "fixed": sequences.fixed_sequence(fewest, most),
    }
    if plot:
        _draw({"optimal": best, **others}, fewest, most, plot)
    report = {
        "min": fewest,
        "max": most,
        "competitive_ratio": best.competitive_ratio,
        **{f"{name}_ratio": other.competitive_ratio for name, other in others.items()},
        "upper_bound": sequences.upper_bound(fewest, most),
        "steps": [
            {"until_request": end, "share_per_request": share, "share_used": best.share_until(end)}
            for end, share in zip(best.ends, best.shares, strict=True)
        ],
    }
    if as_json:
        typer.echo(json.dumps(report))
    else:
        _print_tables(report)


def _print_tables(report: dict[str, Any]) -> None:
    ratios = Table("Sequence", "Guaranteed share of the optimum")
    for label, key in (
        ("optimal", "competitive_ratio"),
        ("proportional", "proportional_ratio"),
        ("fixed", "fixed_ratio"),
        ("upper bound on any algorithm", "upper_bound"),
    ):
        ratios.add_row(label, f"{report[key]:.3f}")
    steps = Table(
        "Until request", "Share of budget per request", "Used by then", title="The optimal sequence"
    )
    for step in report["steps"]:
        steps.add_row(
            f"{step['until_request']:,}",
            f"{step['share_per_request']:.4g}",
            f"{step['share_used']:.1%}",
        )
    Console().print(ratios, steps)


def _draw(named: dict[str, sequences.TargetSequence], fewest: int, most: int, path: Path) -> None:
    from matplotlib.figure import Figure

    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot needs a file ending in .png, .svg or .pdf: {path}")
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    requests = np.unique(np.geomspace(max(fewest // 2, 1), most, 2000).round())
    for name, sequence in named.items():
        shares = [sequence.share(int(request)) for request in requests]
        label = f"{name}, ratio {sequence.competitive_ratio:.3f}"
        axes.step(requests, shares, where="pre", label=label)
    axes.axvspan(fewest, most, color="0.93", zorder=0, label="the requests may stop here")
    axes.set(xlabel="Request", ylabel="Share of budget per request", ylim=(0, None))
    if most > 10 * fewest:
        axes.set_xscale("log")
    axes.legend()
    try:
        figure.savefig(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
