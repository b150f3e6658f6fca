"""Traces in CSV, with any delimiter."""

import io
from collections.abc import Iterator
from itertools import chain
from typing import TextIO

import polars as pl

from pacing_core.traces.header import Layout
from pacing_core.traces.table import MAX_LINE_CHARS, Positions, batched, columns_at
from pacing_core.traces.text import Header, lines_of, records, skip_lines

BLOCK_CHARS = 2**23
_MAX_FAST_COLUMNS = 200
_UNIT_SEPARATOR = "\x1f"


def csv_batches(text: TextIO, header: Header, layout: Layout) -> Iterator[pl.DataFrame]:
    """Polars splits blocks of plain rows. From the first that is not, the csv module reads on."""
    positions, line = layout.positions, header.last_line + 1
    if layout.rows_above <= len(header.above):  # what was found is an auction, not a header
        skip_lines(text, layout.rows_above)
        line = layout.rows_above + 1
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
    width, delimiter = len(header.cells), header.delimiter
    if not delimiter.isascii() and _UNIT_SEPARATOR not in block:  # polars splits at one byte
        block, delimiter = block.replace(delimiter, _UNIT_SEPARATOR), _UNIT_SEPARATOR
    if width > _MAX_FAST_COLUMNS or not delimiter.isascii():
        return None
    if not _has_plain_quoting(block, delimiter):
        return None
    line_count = block.count("\n") + (not block.endswith("\n"))
    if line_count * width > 2 * len(block):  # a flood of empty lines
        return None
    try:
        cells = pl.read_csv(
            (delimiter.join(map(str, range(width))) + "\n" + block).encode(),
            separator=delimiter,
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
    ends = rf"\n\x{ord(delimiter):02x}"
    cell = rf'(?:"(?:[^"\n]|"")*"|[^"{ends}]*)'
    return pl.Series([block]).str.contains(rf"^(?:{cell}[{ends}])*{cell}$").all()
