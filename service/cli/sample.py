"""`pacer sample`: made-up files with which to try the other commands."""

import shlex
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from pacing_core.errors import InputError
from pacing_core.pacing.inputs import DAY_S
from service.demo.traffic import simulate_day, to_csv

app = typer.Typer()

AUCTIONS_A_DAY = 50_000
BUDGET = 500
_VIDEO_PRICES = 10  # times the demo's, so that a small file is worth more than the budget

_CAMPAIGNS = f"""\
# Create these with: pacer campaigns apply campaigns.yaml
- id: spring-sale
  name: Spring sale
  daily_budget: {BUDGET}
- id: office-hours
  name: Office hours only
  daily_budget: 80
  timezone: Europe/Vienna
  dayparts: mon-fri 09:00-17:00
"""


@app.command()
def sample(folder: Annotated[Path, typer.Argument(metavar="DIR", help="Made if missing.")]) -> None:
    """Write two days of made-up auctions and a campaign file, to try pacer with."""
    rng = np.random.default_rng(0)
    files = {
        folder / "monday.csv": _day(rng, days_later=0, price_shock=1),
        folder / "tuesday.csv": _day(rng, days_later=1, price_shock=1.3),
        folder / "campaigns.yaml": _CAMPAIGNS.encode(),
    }
    try:
        for path, content in files.items():
            if path.exists() and (
                path.stat().st_size != len(content) or path.read_bytes() != content
            ):
                raise InputError(f"{str(path)!r} exists already; remove it or name another folder")
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in files.items():
            path.write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot write to {str(folder)!r}: {error.strerror}") from None
    monday, tuesday, campaigns = (shlex.quote(str(path)) for path in files)
    typer.echo(
        f"Wrote {monday}, {tuesday} and {campaigns}. Try:\n"
        f"  pacer plan {monday} --budget {BUDGET}\n"
        f"  pacer backtest --history {monday} --live {tuesday} --budget {BUDGET}"
    )


def _day(rng: np.random.Generator, days_later: int, price_shock: float) -> bytes:
    day = simulate_day(rng, AUCTIONS_A_DAY, price_shock)
    return to_csv(
        replace(
            day,
            time_s=day.time_s + days_later * DAY_S,
            value_cpm=(day.value_cpm * _VIDEO_PRICES).round(2),
            price_cpm=(day.price_cpm * _VIDEO_PRICES).round(2),
        )
    )
