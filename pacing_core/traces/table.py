"""What every file format is turned into: batches of unparsed cells that know their line."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import polars as pl

from pacing_core.errors import InputError
from pacing_core.traces.options import TraceOptions, spelled

# A batch is a frame of "line", these columns and, if the file has one, "bid".
COLUMNS = ("timestamp", "value", "price")
BATCH_ROWS = 200_000
HEADER_WITHIN_LINES = 100
MAX_LINE_CHARS = 2**17

Positions = dict[str, int]  # of a batch's columns among the file's, from 0


class Row(NamedTuple):
    """The cells of one row of text, and the line on which it starts."""

    line: int
    cells: list[str]


def batched(rows: Iterable[Row], positions: Positions) -> Iterator[pl.DataFrame]:
    # Short batches, since an unchecked cell may be long.
    picked = ([line, *(cells[at] for at in positions.values())] for line, cells in rows)
    schema = pl.Schema({"line": pl.Int64(), **dict.fromkeys(positions, pl.String())})
    while batch := list(islice(picked, BATCH_ROWS // 10)):
        yield pl.DataFrame(dict(zip(schema, zip(*batch, strict=True), strict=True)), schema=schema)


def columns_at(positions: Positions) -> list[pl.Expr]:
    return [pl.nth(at).alias(name) for name, at in positions.items()]


def shown(text: object) -> str:
    """A user's text for a message: short, quoted, and with no control characters."""
    whole = str(text)
    return repr(whole if len(whole) <= 60 else whole[:57] + "...")


def cell_error(lines: pl.Series, cells: pl.Series, row: int, complaint: str) -> InputError:
    return InputError(f"line {lines[row]}: {cells.name} {shown(cells[row])} {complaint}")


def refuse_any(bad: pl.Series, lines: pl.Series, cells: pl.Series, complaint: str) -> None:
    if bad.any():
        raise cell_error(lines, cells, bad.arg_true()[0], complaint)


def name_key(name: str) -> str:
    """A column's name without its case, spacing and invisible marks."""
    return re.sub(r"[\s_\-#\"'\ufeff\u200b]+", "", unicodedata.normalize("NFKC", name)).casefold()


class HeaderSearch:
    """Tests rows for being the header, and explains a failure by the one that came closest."""

    def __init__(self, options: TraceOptions) -> None:
        self._names = (options.timestamp_column, options.value_column, options.price_column)
        self._keys = [name_key(name) for name in self._names]
        self._bid_name = options.bid_column
        self._closest: Sequence[str] = ()
        self._closest_score = (0, False)
        if len(set(self._keys)) < len(COLUMNS):
            raise InputError("the timestamp, value and price must be three different columns")

    def matches(self, cells: Sequence[str]) -> bool:
        found = len(set(self._keys).intersection(map(name_key, cells)))
        score = (found, len(cells) >= len(COLUMNS))
        if score > self._closest_score or not any(self._closest):
            self._closest, self._closest_score = cells, score
        return found == len(COLUMNS)

    def positions(self, header: Sequence[str], above: Iterable[Sequence[str]] = ()) -> Positions:
        """Where the columns are. `above` holds the rows skipped as a title."""
        if not self.matches(header):
            raise self.failure()
        keys = [name_key(cell) for cell in header]
        for name, key in zip(self._names, self._keys, strict=True):
            if keys.count(key) > 1:
                raise InputError(f"two columns are named {shown(name)}; rename or remove one")
        positions = {name: keys.index(key) for name, key in zip(COLUMNS, self._keys, strict=True)}
        for line, cells in enumerate(above, 1):
            if all(
                at < len(cells) and cells[at].strip()[:1].isdigit() for at in positions.values()
            ):
                raise InputError(f"line {line}: an auction stands above the header; move it below")
        bid_key = name_key(self._bid_name)
        if keys.count(bid_key) == 1 and bid_key not in self._keys:
            positions["bid"] = keys.index(bid_key)
        elif bid_key != "bid":
            raise InputError(
                f"{spelled('bid_column')} must name one more column, and {shown(self._bid_name)} "
                f"does not: the header is {', '.join(map(shown, header[:12]))}"
            )
        return positions

    def failure(self) -> InputError:
        if not any(cell.strip() for cell in self._closest):
            return InputError("the trace is empty")
        keys = set(map(name_key, self._closest))
        missing = [at for at, key in enumerate(self._keys) if key not in keys]
        if any(re.match(rf"{re.escape(self._keys[at])}\d{{4}}", k) for at in missing for k in keys):
            return InputError("the file has lost its line breaks; with curl, use -T and not -d")
        names = " or ".join(shown(self._names[at]) for at in missing)
        options = [spelled(f"{COLUMNS[at]}_column") for at in missing]
        if not "".join(self._closest).isascii():
            options.append(f"the file's {spelled('encoding')}")
        return InputError(
            f"no column is named {names}: the header seems to be "
            f"{', '.join(map(shown, self._closest[:12]))}. "
            f"Start the file with timestamp,value,price, or set {', '.join(options)}"
        )
