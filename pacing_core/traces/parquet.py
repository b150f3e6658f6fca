"""Traces in Parquet. A "line" is a row, counted from 1."""

from collections.abc import Iterator
from typing import IO

import polars as pl

from pacing_core.errors import InputError
from pacing_core.traces.header import HeaderSearch
from pacing_core.traces.table import BATCH_ROWS, check_row_count, columns_at


def parquet_batches(file: IO[bytes], search: HeaderSearch) -> Iterator[pl.DataFrame]:
    try:
        table = pl.scan_parquet(file)
        positions = search.positions(table.collect_schema().names())
        check_row_count(table.select(pl.len()).collect().item())
        picked = table.select(columns_at(positions))
        yield from picked.with_row_index("line", 1).collect().iter_slices(BATCH_ROWS)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
        raise InputError("the Parquet file is cut short or damaged") from None
