"""Run the experiments, and write a plot and a table for each."""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Annotated
from zlib import crc32

import numpy as np
import typer

from experiments import fairness, horizon, linear_programs, matching, resolving, served
from experiments.report import Report, Setup
from pacing_core.errors import InputError

ON_PUBLISHERS: dict[str, Callable[[Setup], Report]] = {
    "matching": matching.run,
    "fairness": fairness.run,
    "served": served.run,
}
EXPERIMENTS: dict[str, Callable[[Setup], Report]] = {
    **linear_programs.EXPERIMENTS,
    **ON_PUBLISHERS,
    **resolving.EXPERIMENTS,
    "horizon": horizon.run,
}

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)


@app.command()
def reproduce(
    names: Annotated[
        list[str] | None, typer.Argument(help=f"Default: all of {', '.join(EXPERIMENTS)}.")
    ] = None,
    publishers: Annotated[
        Path | None, typer.Option(help="Folder of pub2-ads.txt, pub2-types.txt and those of pub5.")
    ] = None,
    out: Annotated[Path, typer.Option(help="Folder for the results.")] = Path("build/experiments"),
    seed: Annotated[int, typer.Option(min=0)] = 0,
    quick: Annotated[bool, typer.Option("--quick", help="Tiny sizes: only a check.")] = False,
) -> None:
    """Reproduce the papers' experiments, and set their claims beside our figures."""
    if unknown := set(names or ()) - set(EXPERIMENTS):
        raise InputError(f"no experiment {min(unknown)!r}: choose from {', '.join(EXPERIMENTS)}")
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write to {out}: {error.strerror}") from error
    sections = []
    for name in names or EXPERIMENTS:
        if name in ON_PUBLISHERS and publishers is None and not names:
            sections.append(f"## {name}\n\nNot run: it needs --publishers.\n")
        else:
            started_s = time.process_time()
            # Seeded by name, so that an experiment gives the same alone as with the others.
            rng = np.random.default_rng([seed, crc32(name.encode())])
            report = EXPERIMENTS[name](Setup(rng, quick, publishers))
            report.figure.savefig(out / f"{name}.png", dpi=72)
            sections.append(f"## {name}\n\n{report.table()}\n![{name}]({name}.png)\n")
            typer.echo(f"{name}: {time.process_time() - started_s:.0f} s of CPU", err=True)
        typer.echo(sections[-1])
        (out / "results.md").write_text("\n".join(sections), encoding="utf-8")


if __name__ == "__main__":
    try:
        app(prog_name="python -m experiments")
    except InputError as error:
        sys.exit(f"experiments: {error}")
