"""`python -m loadtest benchmark` and `python -m loadtest drills`."""

import os
import platform
import tempfile
from collections.abc import Collection
from pathlib import Path
from typing import Annotated

import psutil
import typer

from loadtest.benchmark.bench import Effort
from loadtest.benchmark.campaigns import campaigns
from loadtest.benchmark.fleet import edits, fleet
from loadtest.benchmark.latency import latency
from loadtest.benchmark.marketplace import marketplace
from loadtest.benchmark.memory import memory
from loadtest.benchmark.overload import overload
from loadtest.benchmark.planning import planning
from loadtest.benchmark.report import amount
from loadtest.benchmark.storage import storage
from loadtest.benchmark.throughput import beside, journal, throughput
from loadtest.drills.catalog import DRILLS
from loadtest.servers import Failed

PARTS = {
    part.__name__: part
    for part in (
        *(throughput, journal, latency, overload, campaigns, fleet, edits, marketplace),
        *(memory, planning, storage, beside),
    )
}

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _chosen(names: list[str] | None, known: Collection[str]) -> list[str]:
    if unknown := set(names or ()) - set(known):
        raise typer.BadParameter(f"no {', '.join(sorted(unknown))}; choose from {', '.join(known)}")
    return names or list(known)


@app.command()
def drills(
    names: Annotated[list[str] | None, typer.Argument(help=f"Of: {', '.join(DRILLS)}.")] = None,
    wins: Annotated[int, typer.Option(min=1, max=50_000, help="Wins between faults.")] = 2000,
) -> None:
    """Break things under load, and check that each acknowledged win is booked once."""
    failed = False
    for name in _chosen(names, DRILLS):
        with tempfile.TemporaryDirectory(prefix="pacer-drill-") as folder:
            try:
                verdict = DRILLS[name](Path(folder), wins)
            except Failed as error:
                failed = True
                typer.echo(f"{name:26}FAILED: {error}")
                continue
        typer.echo(
            f"{name:26}ok: {verdict.wins} wins, {verdict.lost} lost, {verdict.broken} broken "
            f"connections, {verdict.refused} refused (slowest {verdict.slowest_refusal_s:.2f} s), "
            f"longest gap {verdict.longest_gap_s:.2f} s"
        )
    raise typer.Exit(failed)


@app.command()
def benchmark(
    names: Annotated[list[str] | None, typer.Argument(help=f"Of: {', '.join(PARTS)}.")] = None,
    rounds: Annotated[int, typer.Option(min=1, max=50, help="Repeats of each load.")] = 15,
    seconds: Annotated[int, typer.Option(min=1, max=60, help="Length of one load.")] = 1,
    other: Annotated[
        Path | None, typer.Option(exists=True, help="A checkout, for `beside`.")
    ] = None,
    scale: Annotated[
        float, typer.Option(min=0, max=2, help="Of the sizes in `fleet` and `marketplace`.")
    ] = 1,
) -> None:
    """Measure speed and memory. A run whose work was not really done exits non-zero."""
    chosen, failed = _chosen(names, PARTS), False
    if not (names or other):
        chosen.remove("beside")
    typer.echo(f"{os.cpu_count()} cores, {platform.platform()}, Python {platform.python_version()}")
    for name in chosen:
        typer.echo(f"\n{name}")
        psutil.cpu_times_percent()
        with tempfile.TemporaryDirectory(prefix="pacer-benchmark-") as folder:
            try:
                for figure in PARTS[name](Effort(Path(folder), rounds, seconds, other, scale)):
                    typer.echo(f"  {figure}")
            except Failed as error:
                failed = True
                typer.echo(f"  FAILED: {error}")
        stolen = getattr(psutil.cpu_times_percent(), "steal", 0)
        typer.echo(f"  {amount('CPU time that the hypervisor withheld meanwhile', stolen, '%')}")
    raise typer.Exit(failed)


if __name__ == "__main__":
    app()
