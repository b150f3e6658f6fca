"""Traces in JSON Lines, or in one JSON array."""

import json
import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import count
from typing import Any, NamedTuple, TextIO

import polars as pl
from pydantic_core import from_json

from pacing_core.errors import InputError
from pacing_core.traces.header import HeaderSearch, column_number
from pacing_core.traces.options import TraceOptions
from pacing_core.traces.table import COLUMNS, MAX_LINE_CHARS, Row, batched, name_key
from pacing_core.traces.text import lines_of, within_limit

_COLUMNS = (*COLUMNS, "bid")
_SURROGATE = re.compile(r"\\u[dD]")
_SPACE = re.compile(r"\s*")


class Record(NamedTuple):
    """One auction's object, and its line or its place in the array."""

    number: int
    fields: dict[str, Any]


def json_batches(
    records: Iterator[Record], options: TraceOptions, place: str
) -> Iterator[pl.DataFrame]:
    """`place` is what a record's number counts: "line" or "item"."""
    positions = {name: at for at, name in enumerate(_COLUMNS)}
    return batched(_rows(records, options, place), positions)


def line_records(text: TextIO) -> Iterator[Record]:
    for number, line in enumerate(within_limit(lines_of(text), 1), 1):
        if line.isspace():
            continue
        try:
            fields = from_json(line.lstrip("\ufeff"))
        except ValueError:
            fields = None
        if not isinstance(fields, dict):
            raise InputError(
                f"line {number} is not a JSON object; "
                "write one whole object a line, or one array of objects"
            )
        yield Record(number, fields)


def array_records(text: TextIO) -> Iterator[Record]:
    window = _Window(text)
    window.take("[")
    if not window.take("]"):
        for number in count(1):
            fields = window.take_value()
            if not isinstance(fields, dict):
                raise InputError(
                    f"item {number} of the JSON array is not a whole object "
                    f"of up to {MAX_LINE_CHARS:,} characters"
                )
            yield Record(number, fields)
            if window.take("]"):
                break
            if not window.take(","):
                raise InputError(
                    f"the JSON array is cut short or lacks a comma after item {number}"
                )
    if not window.is_at_end():
        raise InputError("text follows the JSON array; give each array as a file of its own")


class _Window:
    """The next stretch of a JSON text that may be too long to hold."""

    def __init__(self, text: TextIO) -> None:
        self._text, self._held, self._at = text, "", 0
        self._decoder = json.JSONDecoder()

    def take(self, mark: str) -> bool:
        found = not self.is_at_end() and self._held[self._at] == mark
        self._at += found
        return found

    def take_value(self) -> Any:
        """None if it is malformed or too long."""
        self._advance()
        start = self._at
        try:
            value, self._at = self._decoder.raw_decode(self._held, start)
            if _SURROGATE.search(self._held, start, self._at):
                from_json(self._held[start : self._at])  # refuses half a pair, as polars would
        except (ValueError, RecursionError):
            return None
        return value if self._at - start <= MAX_LINE_CHARS else None

    def is_at_end(self) -> bool:
        self._advance()
        return self._at == len(self._held)

    def _advance(self) -> None:
        """Moves past white space, and holds enough beyond it for the longest value."""
        while space := _SPACE.match(self._held, self._at):
            self._at = space.end()
            if len(self._held) - self._at >= MAX_LINE_CHARS:
                return
            if not (more := self._text.read(8 * MAX_LINE_CHARS)):
                return
            self._held, self._at = self._held[self._at :] + more, 0


def _rows(records: Iterator[Record], options: TraceOptions, place: str) -> Iterator[Row]:
    optional = (options.price_column, options.bid_column)

    @lru_cache(256)
    def wanted(keys: tuple[str, ...]) -> list[Any]:
        """The keys of the time, the value, the price and the bid, which may be None."""
        # A writer may leave out a lost auction's price, or a won auction's bid.
        absent = [name for name in optional if name_key(name) not in map(name_key, keys)]
        if len(absent) == 1 and not any(map(column_number, optional)):
            keys = (*keys, *absent)
        found = HeaderSearch(options).positions(keys)
        return [keys[found[name]] if name in found else None for name in _COLUMNS]

    names: list[Any] = []
    for number, fields in records:
        try:
            names = wanted(tuple(fields))
        except InputError:
            if missing := [name for name in names[:3] if name not in fields]:
                raise InputError(f"{place} {number}: {missing[0]!r} is missing") from None
            raise
        yield Row(number, ["" if (cell := fields.get(key)) is None else str(cell) for key in names])
