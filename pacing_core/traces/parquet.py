"""Traces in Parquet. A "line" is a row, counted from 1."""

import os
from collections.abc import Iterator
from typing import IO

import polars as pl

from pacing_core.errors import InputError
from pacing_core.traces.header import HeaderSearch
from pacing_core.traces.table import BATCH_ROWS, check_row_count, columns_at


def parquet_batches(file: IO[bytes], search: HeaderSearch) -> Iterator[pl.DataFrame]:
    # Or else it fails on any column in a zone such as +05:30. The times are stored in UTC.
    os.environ.setdefault("POLARS_IGNORE_TIMEZONE_PARSE_ERROR", "1")
    try:
        table = pl.scan_parquet(file)
        positions = search.positions(table.collect_schema().names())
        check_row_count(table.select(pl.len()).collect().item())
        in_utc = pl.selectors.datetime(time_zone="*").dt.convert_time_zone("UTC")
        picked = table.select(columns_at(positions)).with_columns(in_utc)
        yield from picked.with_row_index("line", 1).collect().iter_slices(BATCH_ROWS)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
        raise InputError("the Parquet file is cut short or damaged") from None
