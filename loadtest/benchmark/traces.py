"""Made-up traces of one day."""

from pathlib import Path

import numpy as np
import polars as pl

_DAY_START_MS = 1_767_225_600_000
_DAY_MS = 86_400_000
_ROWS_AT_ONCE = 250_000


def write_trace(path: Path, rows: int, seed: int = 0) -> Path:
    chance = np.random.default_rng(seed)
    with path.open("wb") as file:
        for first in range(0, rows, _ROWS_AT_ONCE):
            numbers = np.arange(first, min(first + _ROWS_AT_ONCE, rows))
            times = pl.Series(_DAY_START_MS + numbers * _DAY_MS // rows).cast(
                pl.Datetime("ms", "UTC")
            )
            value, price = chance.lognormal([[0.8], [0.0]], 0.6, (2, len(numbers))).round(3)
            table = pl.DataFrame({"timestamp": times, "value": value, "price": price})
            table.write_csv(file, include_header=first == 0, datetime_format="%FT%T%.3fZ")
    return path
