"""Reads a trace file of any supported format, a batch of rows at a time."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np
import polars as pl

from pacing_core.errors import InputError
from pacing_core.traces.amounts import Amounts
from pacing_core.traces.options import MAX_TRACE_ROWS, TraceOptions, spelled
from pacing_core.traces.parquet import parquet_batches
from pacing_core.traces.table import COLUMNS, HeaderSearch, name_key, refuse_any
from pacing_core.traces.text import find_header, open_trace_text
from pacing_core.traces.text_formats import csv_batches, json_batches
from pacing_core.traces.times import Times
from pacing_core.traces.trace import Trace
from pacing_core.traces.unpack import ZIP_MAGIC, starts_with, unpacked

MAX_CELL_BYTES = 100
_NO_PRICE = r"(?i)^(|null|none|nan?|n/a|\\N|-)$"  # how databases and data frames export a null
_DEFAULT_OPTIONS = TraceOptions()
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an xls or password-protected workbook; save it as xlsx or CSV",
    rb"\x28\xb5\x2f\xfd": "compressed with zstd; use gzip",
    b"\x1f\x8b": "compressed twice; compress it once",
    rb"(?i)--\S+\r\ncontent-disposition": "a form upload; send its raw bytes, as curl -T does",
    b".{257}ustar": "a tar archive; give the trace inside it",
    rb"(\xef\xbb\xbf)?\s*\[\s*[{\]]": "a JSON array; write JSON Lines, one object a line",
}


def read_trace(path: Path, options: TraceOptions = _DEFAULT_OPTIONS) -> Trace:
    """Every auction in the file, or an InputError that says where and what to mend."""
    with unpacked(path) as file:
        batches, delimiter = _open_table(file, options)
        times, amounts = Times(options), Amounts(options, point_may_group=delimiter == ";")
        rows, outbid = 0, []
        for raw in batches:
            batch = _tidy(raw, options)
            if batch.is_empty():
                continue
            rows += batch.height
            if rows > MAX_TRACE_ROWS:
                raise InputError(f"the trace has more than the limit of {MAX_TRACE_ROWS:,} rows")
            times.add(batch["line"], batch["timestamp"])
            amounts.add(batch["line"], batch["value"])
            won, lost = batch.filter(~pl.col("outbid")), batch.filter("outbid")
            amounts.add(won["line"], won["price"])
            amounts.add(lost["line"], lost["bid"])
            outbid.append(batch["outbid"])
    if not rows:
        raise InputError("the trace is empty: it has no auctions")

    is_lost = pl.concat(outbid).to_numpy(writable=True)
    time_s, value_cpm, price_cpm = times.take_seconds(), amounts.take_cpm("value"), np.empty(rows)
    price_cpm[~is_lost], price_cpm[is_lost] = amounts.take_cpm("price"), amounts.take_cpm("bid")
    if (time_s[1:] < time_s[:-1]).any():
        order = np.argsort(time_s, kind="stable")
        for column in (time_s, value_cpm, price_cpm, is_lost):
            column[:] = column[order]
    return Trace(
        time_s, value_cpm, price_cpm, is_lost if is_lost.any() else None, options.sample_rate
    )


def _open_table(
    file: IO[bytes], options: TraceOptions
) -> tuple[Iterator[pl.DataFrame], str | None]:
    """The batches of cells, and their delimiter if the format has one."""
    for magic, advice in _UNSUPPORTED.items():
        if starts_with(file, magic):
            raise InputError(f"the file is {advice}")
    search = HeaderSearch(options)
    if starts_with(file, b"PAR1"):
        return parquet_batches(file, search), None
    if starts_with(file, ZIP_MAGIC):
        from pacing_core.traces.workbook import workbook_batches

        return workbook_batches(file, options), None

    text = open_trace_text(file, options.encoding)
    is_json = re.search(r'^[ \t]*\{\s*"', text.read(1024), re.MULTILINE)
    text.seek(0)
    if is_json and is_json.start() == 0:
        return json_batches(text, options), None
    header = find_header(text, search.matches)
    if header is None and is_json:  # after blank lines, or after a line that the error will name
        text.seek(0)
        return json_batches(text, options), None
    if header is None:
        raise search.failure()
    return csv_batches(text, header, search.positions(header.cells, header.above)), header.delimiter


def _tidy(batch: pl.DataFrame, options: TraceOptions) -> pl.DataFrame:
    """Trims text, drops repeats of the header, marks lost auctions and refuses empty cells."""
    batch = batch.with_columns(_trimmed(batch["line"], batch[name]) for name in COLUMNS)

    if batch["price"].dtype == pl.String and batch["value"].dtype == pl.String:
        # Files joined end to end repeat their header.
        words = batch.filter(~pl.col("price").str.contains("^[0-9]"))["price"].unique()
        repeats = [word for word in words if name_key(word) == name_key(options.price_column)]
        if repeats:
            has_digits = pl.col("value").str.contains("^[0-9]")
            batch = batch.filter(~(pl.col("price").is_in(repeats) & ~has_digits).fill_null(False))

    batch = _with_outbid(batch)
    for name in COLUMNS:
        empty = batch[name].is_null() | (
            batch[name] == "" if batch[name].dtype == pl.String else False
        )
        if name == "price":
            empty &= ~batch["outbid"]
        if empty.any():
            line = batch["line"][empty.arg_true()[0]]
            fix = "fill it in or remove the row"
            if name == "price":
                fix += (
                    f". If the auction was lost, give your bid, or 0, in a {spelled('bid_column')}"
                )
            raise InputError(f"line {line}: {name} is missing; {fix}")
    return batch


def _trimmed(lines: pl.Series, cells: pl.Series) -> pl.Series:
    if cells.dtype.is_nested() or cells.dtype in (pl.Binary, pl.Duration, pl.Object):
        kind = cells.dtype.base_type()
        raise InputError(f"the {cells.name} column holds {kind}, not a {cells.name}")
    # A 32-bit float goes through text so that 2.13 stays 2.13.
    if cells.dtype != pl.Float32 and (cells.dtype.is_numeric() or cells.dtype == pl.Datetime):
        return cells
    cells = cells.cast(pl.String)
    refuse_any(cells.str.len_bytes() > MAX_CELL_BYTES, lines, cells, "is too long")
    return cells.str.strip_chars(" \t\r\n\xa0\u202f\u200b\ufeff'\x1a")


def _with_outbid(batch: pl.DataFrame) -> pl.DataFrame:
    """A bid is read only where the price is not given, so "bid" may also be an unrelated column."""
    if "bid" not in batch.columns or not (no_price := _is_blank(batch["price"])).any():
        return batch.with_columns(bid=None, outbid=False)
    bids = _trimmed(batch["line"], batch.select(pl.when(no_price).then("bid")).to_series())
    return batch.with_columns(bid=bids, outbid=~_is_blank(bids))


def _is_blank(cells: pl.Series) -> pl.Series:
    if cells.dtype == pl.String:
        return cells.str.contains(_NO_PRICE).fill_null(True)
    return cells.is_nan().fill_null(True) if cells.dtype.is_float() else cells.is_null()
