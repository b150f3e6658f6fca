"""Traces in CSV and JSON Lines."""

import io
from collections.abc import Iterator
from functools import lru_cache
from itertools import chain
from typing import TextIO

import polars as pl
from pydantic_core import from_json

from pacing_core.errors import InputError
from pacing_core.traces.options import TraceOptions
from pacing_core.traces.table import (
    COLUMNS,
    MAX_LINE_CHARS,
    HeaderSearch,
    Positions,
    Row,
    batched,
    columns_at,
    name_key,
)
from pacing_core.traces.text import Header, lines_of, numbered, records

BLOCK_CHARS = 2**23
_MAX_FAST_COLUMNS = 200


def csv_batches(text: TextIO, header: Header, positions: Positions) -> Iterator[pl.DataFrame]:
    """Polars splits blocks of plain rows. From the first that is not, the csv module reads on."""
    line = header.last_line + 1
    while block := text.read(BLOCK_CHARS) + text.readline(MAX_LINE_CHARS + 1):
        batch = _split_plain_rows(block, header, positions)
        if batch is None:
            rest = records(chain(lines_of(io.StringIO(block)), lines_of(text)), header, line)
            yield from batched(rest, positions)
            return
        yield batch.with_row_index("line", line).drop_nulls("timestamp")
        line += batch.height


def _split_plain_rows(block: str, header: Header, positions: Positions) -> pl.DataFrame | None:
    """One row for each line, or None unless every line is empty or a complete row."""
    width = len(header.cells)
    if width > _MAX_FAST_COLUMNS or not _has_plain_quoting(block, header.delimiter):
        return None
    line_count = block.count("\n") + (not block.endswith("\n"))
    if line_count * width > 2 * len(block):  # a flood of empty lines
        return None
    try:
        cells = pl.read_csv(
            (header.delimiter.join(map(str, range(width))) + "\n" + block).encode(),
            separator=header.delimiter,
            null_values="",
            infer_schema=False,
        )
    except pl.exceptions.PolarsError:
        return None
    batch = cells.select(columns_at(positions))
    paid_or_bid = pl.coalesce(name for name in ("price", "bid") if name in positions)
    needed = batch.select("timestamp", "value", paid_or_bid)
    incomplete = needed.select(pl.any_horizontal(pl.all().is_null())).to_series()
    if cells.height != line_count or cells.filter(incomplete).count().sum_horizontal().item():
        return None
    if not block.endswith("\n") and len(block.rpartition("\n")[2]) > MAX_LINE_CHARS:
        return None
    return batch


def _has_plain_quoting(block: str, delimiter: str) -> bool:
    """Whether quotes only enclose whole cells within a line, where all CSV parsers agree."""
    if '"' not in block:
        return True
    cell = rf'(?:"(?:[^"\n]|"")*"|[^"\n{delimiter}]*)'
    return pl.Series([block]).str.contains(rf"^(?:{cell}[\n{delimiter}])*{cell}$").all()


def json_batches(text: TextIO, options: TraceOptions) -> Iterator[pl.DataFrame]:
    positions = {name: at for at, name in enumerate((*COLUMNS, "bid"))}
    return batched(_json_rows(text, options), positions)


def _json_rows(text: TextIO, options: TraceOptions) -> Iterator[Row]:
    @lru_cache(256)
    def wanted(keys: tuple[str, ...]) -> list[str | None]:
        """The keys of the time, the value, the price and the bid."""
        known = set(map(name_key, keys))
        price, bid = (
            name_key(name) in known for name in (options.price_column, options.bid_column)
        )
        # A writer may leave out a lost auction's price, or a won auction's bid.
        if price != bid:
            keys = (*keys, options.bid_column if price else options.price_column)
        found = HeaderSearch(options).positions(keys)
        return [keys[found[name]] if name in found else None for name in (*COLUMNS, "bid")]

    names: list[str | None] = []
    for number, line in numbered(lines_of(text), 1):
        if line.isspace():
            continue
        try:
            record = from_json(line.lstrip("\ufeff"))
        except ValueError:
            record = None
        if not isinstance(record, dict):
            raise InputError(f"line {number} is not a JSON object; write one whole object a line")
        try:
            names = wanted(tuple(record))
        except InputError:
            if missing := [name for name in names[:3] if name not in record]:
                raise InputError(f"line {number}: {missing[0]!r} is missing") from None
            raise
        yield Row(
            number, ["" if (cell := record.get(name)) is None else str(cell) for name in names]
        )
