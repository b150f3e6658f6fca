"""Finds a trace's columns among a file's, by name or by number."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from pacing_core.errors import InputError
from pacing_core.traces.options import TraceOptions, spelled
from pacing_core.traces.table import COLUMNS, Positions, name_key, shown

_AMOUNT = re.compile(r"\W*(?:[A-Z]{1,3}\W*)?\d[\d.,'’\s]*(?:[eE][+-]?\d+)?\W*(?:[A-Z]{3})?")
_TIME = re.compile(r"[^;\t|]*\d[^;\t|]*")


class Layout(NamedTuple):
    """Where the auctions are in a sheet or in delimited text."""

    positions: Positions
    rows_above: int


def column_number(name: str) -> int | None:
    return int(name) if re.fullmatch(r"[1-9][0-9]{0,3}", name.strip()) else None


class HeaderSearch:
    """Tests rows for being the header, and explains a failure by the one that came closest.

    A name that is a number counts columns from 1, unless a header holds all three names.
    """

    def __init__(self, options: TraceOptions) -> None:
        self._names = {name: str(getattr(options, f"{name}_column")) for name in COLUMNS}
        self._keys = {column: name_key(name) for column, name in self._names.items()}
        self._numbered = {
            column: number - 1
            for column, name in self._names.items()
            if (number := column_number(name))
        }
        self._bid_name = options.bid_column
        self._closest: Sequence[str] = ()
        self._closest_score = (0, False)
        self.price_key = self._keys["price"]  # as the header has it, once that is found
        if len(set(self._keys.values())) < len(COLUMNS):
            raise InputError("the timestamp, value and price must be three different columns")

    @property
    def needs_header(self) -> bool:
        return len(self._numbered) < len(COLUMNS)

    def matches(self, cells: Sequence[str]) -> bool:
        """Whether the row is the header or, if none is needed, an auction."""
        found = self._find(cells)
        score = (len(found), len(cells) >= len(COLUMNS))
        if score > self._closest_score or not any(self._closest):
            self._closest, self._closest_score = cells, score
        if len(found) < len(COLUMNS):
            return False
        if self._is_header(cells):
            return True
        # A tab in a cell shows that the row was split at the wrong delimiter.
        return "\t" not in "".join(cells) and bool(
            _TIME.fullmatch(cells[found["timestamp"]]) and _AMOUNT.fullmatch(cells[found["value"]])
        )

    def layout(self, match: Sequence[str], above: Sequence[Sequence[str]]) -> Layout:
        """From the first row that `matches`, and the rows before it."""
        if self._is_header(match):
            positions = self.positions(match)
            for line, cells in enumerate(above, 1):
                if all(_starts_with_digit(cells, positions[column]) for column in COLUMNS):
                    raise InputError(
                        f"line {line}: an auction stands above the header; move it below"
                    )
            return Layout(positions, len(above) + 1)
        # A faulty auction before the first sound one must be refused, not taken for a title.
        title = []
        for cells in above:
            if any(_starts_with_digit(cells, at) for at in self._numbered.values()):
                break
            title.append(cells)
        header = next((cells for cells in reversed(title) if any(cells)), [])
        return Layout(self.positions([*header, *[""] * len(match)][: len(match)]), len(title))

    def positions(self, header: Sequence[str]) -> Positions:
        positions = self._find(header)
        if len(positions) < len(COLUMNS):
            self.matches(header)
            raise self.failure()
        if len(set(positions.values())) < len(COLUMNS):
            raise InputError("the timestamp, value and price must be three different columns")
        keys = [name_key(cell) for cell in header]
        for column, key in self._keys.items():
            if keys[positions[column]] == key and keys.count(key) > 1:
                name = shown(self._names[column])
                raise InputError(f"two columns are named {name}; rename or remove one")
        self.price_key = keys[positions["price"]]

        bid_key, number = name_key(self._bid_name), column_number(self._bid_name)
        bid_at = keys.index(bid_key) if keys.count(bid_key) == 1 else number and number - 1
        if bid_at is not None and bid_at < len(header) and bid_at not in positions.values():
            positions["bid"] = bid_at
        elif bid_key != "bid":
            raise InputError(
                f"{spelled('bid_column')} must name one more column, and {shown(self._bid_name)} "
                f"does not: the header is {_listed(header)}"
            )
        return positions

    def failure(self) -> InputError:
        if not any(cell.strip() for cell in self._closest):
            return InputError("the trace is empty")
        if not self.needs_header:
            time, value, price = self._names.values()
            return InputError(
                f"no row has a time in column {time} and amounts in columns {value} and {price}, "
                f"counted from 1: the closest is {_listed(self._closest)}"
            )
        missing = [column for column in COLUMNS if column not in self._find(self._closest)]
        for key in map(name_key, self._closest):
            if any(re.match(rf"{re.escape(self._keys[column])}\d{{4}}", key) for column in missing):
                return InputError("the file has lost its line breaks; with curl, use -T and not -d")
        names = " or ".join(shown(self._names[column]) for column in missing)
        options = ", ".join(spelled(f"{column}_column") for column in missing)
        options += " to a column's name, or its number from 1"
        if not "".join(self._closest).isascii():
            options += f", or set the file's {spelled('encoding')}"
        return InputError(
            f"no column is named {names}: the header seems to be {_listed(self._closest)}. "
            f"Start the file with timestamp,value,price, or set {options}"
        )

    def _is_header(self, cells: Sequence[str]) -> bool:
        return self.needs_header or set(map(name_key, cells)).issuperset(self._keys.values())

    def _find(self, cells: Sequence[str]) -> Positions:
        """Those of the three columns that the row has."""
        keys = [name_key(cell) for cell in cells]
        named = {column: keys.index(key) for column, key in self._keys.items() if key in keys}
        found = named if len(named) == len(COLUMNS) else named | self._numbered
        return {name: found[name] for name in COLUMNS if found.get(name, len(cells)) < len(cells)}


def _starts_with_digit(cells: Sequence[str], at: int) -> bool:
    return at < len(cells) and cells[at].strip()[:1].isdigit()


def _listed(cells: Sequence[str]) -> str:
    return ", ".join(map(shown, cells[:12]))
