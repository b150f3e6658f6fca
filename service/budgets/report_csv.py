"""CSV that keeps every digit of an amount, and whose ids a spreadsheet leaves as they are."""

import csv
import datetime as dt
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal

from pacing_core.traces.table import printable

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_NOT_TAKEN_AS_TEXT = re.compile(
    rf"""\W.*  # a formula, a sign, a space or our own mark
    | (?!(?:0|[1-9]\d{{0,10}})$)  # a short whole number comes back as it was
      (?=.*\d)(?:{_MONTH}|\d)(?:[\d\s.,:/%+\-etz]|{_MONTH}|[ap]m)*  # a number, a date or a time
    | true | false""",
    re.IGNORECASE | re.VERBOSE,
)


def _as_text(cell: str) -> str:
    """On one line, and behind an apostrophe where a spreadsheet would run it or convert it."""
    cell = cell if cell.isprintable() else printable(cell)
    return f"'{cell}" if _NOT_TAKEN_AS_TEXT.fullmatch(cell) else cell


def exact_csv(columns: Sequence[str], rows: Iterable[Mapping[str, object]]) -> str:
    return ",".join(columns) + "\r\n" + csv_lines(columns, rows)


def csv_lines(columns: Sequence[str], rows: Iterable[Mapping[str, object]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows([_cell(row[name]) for name in columns] for row in rows)
    return text.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, Decimal):
        return f"{value.normalize():f}"
    if isinstance(value, dt.datetime):
        return value.isoformat(timespec="microseconds").replace("+00:00", "Z")
    return _as_text(value) if isinstance(value, str) else value
