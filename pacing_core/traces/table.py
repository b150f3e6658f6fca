"""What every file format is turned into: batches of unparsed cells that know their line."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import islice
from operator import itemgetter
from typing import NamedTuple

import polars as pl

from pacing_core.errors import InputError
from pacing_core.traces.options import MAX_TRACE_ROWS

# A batch is a frame of "line", these columns and, if the file has one, "bid".
COLUMNS = ("timestamp", "value", "price")
BATCH_ROWS = 200_000
HEADER_WITHIN_LINES = 100
MAX_LINE_CHARS = 2**17
SPREADSHEET_ERROR = r"^#(?:N/A|DIV/0!|NAME\?|(?:NULL|NUM|REF|VALUE|SPILL|CALC)!)(?: in cell \w+)?$"
_PARTS_OF_WORDS = "\xa0\u202f\u3000\u200c\u200d"  # spaces and joiners that names need

Positions = dict[str, int]  # of a batch's columns among the file's, from 0


class Row(NamedTuple):
    """The cells of one row of text, and the line on which it starts."""

    line: int
    cells: list[str]


def batched(rows: Iterable[Row], positions: Positions) -> Iterator[pl.DataFrame]:
    # Short batches, since an unchecked cell may be long.
    pick = itemgetter(*positions.values())
    picked = ((line, *pick(cells)) for line, cells in rows)
    schema = pl.Schema({"line": pl.Int64(), **dict.fromkeys(positions, pl.String())})
    while batch := list(islice(picked, BATCH_ROWS // 10)):
        yield pl.DataFrame(dict(zip(schema, zip(*batch, strict=True), strict=True)), schema=schema)


def columns_at(positions: Positions) -> list[pl.Expr]:
    return [pl.nth(at).alias(name) for name, at in positions.items()]


def check_row_count(rows: int) -> None:
    if rows > MAX_TRACE_ROWS:
        raise InputError(f"the trace has more than the limit of {MAX_TRACE_ROWS:,} rows")


def printable(text: str) -> str:
    """One line with no control characters, so that a user's text cannot drive a terminal."""
    return "".join(c if c.isprintable() or c in _PARTS_OF_WORDS else ascii(c)[1:-1] for c in text)


def shown(text: object) -> str:
    """A user's text for a message: short, quoted, and with no control characters."""
    whole = str(text)
    return repr(whole if len(whole) <= 60 else whole[:57] + "...")


def cell_error(lines: pl.Series, cells: pl.Series, row: int, complaint: str) -> InputError:
    """The name of `lines` goes before the number: "line", or "part-1.csv: line"."""
    return InputError(f"{lines.name} {lines[row]}: {cells.name} {shown(cells[row])} {complaint}")


def refuse_any(bad: pl.Series, lines: pl.Series, cells: pl.Series, complaint: str) -> None:
    if bad.any():
        raise cell_error(lines, cells, bad.arg_true()[0], complaint)


def refuse_spreadsheet_errors(lines: pl.Series, cells: pl.Series) -> None:
    if cells.str.starts_with("#").any():
        failed = cells.str.contains(SPREADSHEET_ERROR)
        refuse_any(failed, lines, cells, "is a spreadsheet's error; mend its formula")


def name_key(name: str) -> str:
    """A column's name without its case, spacing and invisible marks."""
    return re.sub(r"[\s_\-#\"'\ufeff\u200b]+", "", unicodedata.normalize("NFKC", name)).casefold()
