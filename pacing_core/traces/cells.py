"""Prepares a batch's cells for parsing, whatever the file's format."""

import polars as pl

from pacing_core.errors import InputError
from pacing_core.traces.options import spelled
from pacing_core.traces.table import COLUMNS, name_key, refuse_any, refuse_spreadsheet_errors

MAX_CELL_BYTES = 100
_NULL = r"(?i)^(|null|none|nan?|n/a|\\N|-)$"  # as databases and data frames export it


def tidy(batch: pl.DataFrame, price_key: str, place: str) -> pl.DataFrame:
    """Trims text, drops repeats of the header, adds "outbid" and refuses empty cells."""
    lines = batch["line"].alias(place)
    batch = batch.with_columns(_trimmed(lines, batch[name]) for name in COLUMNS)
    batch = _without_headers(_with_outbid(batch, lines), price_key)
    for name in COLUMNS:
        cells = batch[name]
        empty = cells.fill_null("") == "" if cells.dtype == pl.String else cells.is_null()
        fix = "fill it in or remove the row"
        if name == "price":
            empty &= ~batch["outbid"]
            fix += f". If the auction was lost, give your bid, or 0, in a {spelled('bid_column')}"
        if empty.any():
            line = batch["line"][empty.arg_true()[0]]
            raise InputError(f"{place} {line}: {name} is missing; {fix}")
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
    cells = cells.str.strip_chars(" \t\r\n\xa0\u202f\u200b\ufeff'\x1a")
    refuse_spreadsheet_errors(lines, cells)
    return cells


def _without_headers(batch: pl.DataFrame, price_key: str) -> pl.DataFrame:
    """Files joined end to end repeat their header."""
    if not price_key or not batch["price"].dtype == batch["value"].dtype == pl.String:
        return batch
    words = batch.filter(~pl.col("price").str.contains("^[0-9]"))["price"].unique()
    repeats = [word for word in words if name_key(word) == price_key]
    if not repeats:
        return batch
    has_digits = pl.col("value").str.contains("^[0-9]")
    return batch.filter(~(pl.col("price").is_in(repeats) & ~has_digits).fill_null(False))


def _with_outbid(batch: pl.DataFrame, lines: pl.Series) -> pl.DataFrame:
    """A bid is read only where the price is not given, so "bid" may also be an unrelated column."""
    if "bid" not in batch.columns or not (no_price := _is_null(batch["price"])).any():
        return batch.with_columns(bid=None, outbid=False)
    bids = _trimmed(lines, batch.select(pl.when(no_price).then("bid")).to_series())
    return batch.with_columns(bid=bids, outbid=~_is_null(bids))


def _is_null(cells: pl.Series) -> pl.Series:
    if cells.dtype == pl.String:
        return cells.str.contains(_NULL).fill_null(True)
    return cells.is_nan().fill_null(True) if cells.dtype.is_float() else cells.is_null()
