"""Traces in CSV and JSON Lines."""

import io
from collections.abc import Iterator
from itertools import chain
from typing import TextIO

import polars as pl
from pydantic_core import from_json

from pacing_core.errors import InputError
from pacing_core.traces.table import COLUMNS, MAX_LINE_CHARS, HeaderSearch, Row, batched
from pacing_core.traces.text import Header, lines_of, numbered, records

BLOCK_CHARS = 2**23
_MAX_FAST_COLUMNS = 200


def csv_batches(text: TextIO, header: Header, positions: list[int]) -> Iterator[pl.DataFrame]:
    """Polars splits blocks of plain rows. From the first that is not, the csv module reads on."""
    line = header.last_line + 1
    while block := text.read(BLOCK_CHARS) + text.readline(MAX_LINE_CHARS + 1):
        batch = _split_plain_rows(block, header, positions)
        if batch is None:
            time, value, price = positions
            rest = records(chain(lines_of(io.StringIO(block)), lines_of(text)), header, line)
            yield from batched((number, row[time], row[value], row[price]) for number, row in rest)
            return
        yield batch.with_row_index("line", line).drop_nulls(COLUMNS)
        line += batch.height


def _split_plain_rows(block: str, header: Header, positions: list[int]) -> pl.DataFrame | None:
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
    batch = cells.select(
        pl.nth(at).alias(name) for at, name in zip(positions, COLUMNS, strict=True)
    )
    incomplete = batch.select(pl.any_horizontal(pl.all().is_null())).to_series()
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


def json_rows(text: TextIO, search: HeaderSearch) -> Iterator[Row]:
    names: list[str] = []
    for number, line in numbered(lines_of(text), 1):
        if line.isspace():
            continue
        try:
            record = from_json(line.lstrip("\ufeff"))
        except ValueError:
            record = None
        if not isinstance(record, dict):
            raise InputError(f"line {number} is not a JSON object; write one whole object a line")
        if not names or not (names[0] in record and names[1] in record and names[2] in record):
            keys = list(record)
            if names and not search.matches(keys):
                missing = next(name for name in names if name not in record)
                raise InputError(f"line {number}: {missing!r} is missing")
            names = [keys[at] for at in search.positions(keys)]
        time, value, price = (None if record[name] is None else str(record[name]) for name in names)
        yield number, time, value, price
