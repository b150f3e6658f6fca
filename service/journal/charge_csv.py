"""Reads exported CSV, which a spreadsheet may have saved. What is not sure is refused."""

import datetime as dt
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pacing_core.errors import InputError
from pacing_core.traces.table import name_key, shown
from pacing_core.traces.text import find_header, lines_of, open_trace_text, records
from service.fields import ID_PATTERN
from service.journal.charges import COLUMNS, Charge

_INVISIBLE = " \t\xa0\u200b\ufeff"
_DATE_FORMATS = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%d %b %Y", "%d %b %y")
_SPREADSHEET_DAY_0 = dt.date(1899, 12, 30)
_LATEST_WIN = dt.timedelta(days=10)  # after its day; far less than a swap of day and month moves it


def read_csv(path: Path) -> Iterator[Charge]:
    names = {name_key(name): name for name in COLUMNS}

    def columns_of(cells: Sequence[str]) -> list[str | None]:
        return [names.get(name_key(cell)) for cell in cells]

    with path.open("rb") as file, open_trace_text(file, None) as text:
        header = find_header(text, lambda cells: {"id", "amount"} <= set(columns_of(cells)))
        if header is None:
            raise InputError("has no header with the columns id and amount")
        columns = columns_of(header.cells)
        for name in COLUMNS:
            if columns.count(name) != 1:
                raise InputError(f"should have one column named {name}")
        for line, cells in records(lines_of(text), header, header.last_line + 1):
            if cells != header.cells:  # joined files repeat it
                row = {name: cell for name, cell in zip(columns, cells, strict=True) if name}
                yield _charge_of(row, line)


def _charge_of(row: dict[str, str], line: int) -> Charge:
    fields: dict[str, Any] = {}
    for name, cell in row.items():
        text = cell.strip(_INVISIBLE).removeprefix("'")
        try:
            fields[name] = _READERS[name](text) if name in _READERS else text or None
        except ValueError:
            raise _refusal(line, name, cell) from None
    dates = set(_readings_of(fields["date"] or ""))
    if len(dates) > 1 and fields["type"] != "correction":  # which may be of any earlier day
        dates = {date for date in dates if abs(date - fields["time"].date()) <= _LATEST_WIN}
    if len(dates) != 1:
        raise _refusal(line, "date", row["date"])
    try:
        return Charge.model_validate(fields | {"date": dates.pop()})
    except ValidationError as error:
        name = str(error.errors()[0]["loc"][0])
        raise _refusal(line, name, row[name]) from None


def _refusal(line: int, name: str, cell: str) -> InputError:
    return InputError(
        f"line {line}: {name} {shown(cell)} is not as pacer wrote it. If a spreadsheet has saved "
        "this file, take the original, or write dates as 2030-03-04 and amounts as plain numbers"
    )


def _matching(pattern: str) -> Callable[[str], str]:
    is_match = re.compile(pattern, re.ASCII).fullmatch

    def read(text: str) -> str:
        if not is_match(text):
            raise ValueError
        return text

    return read


_number = _matching(r"[-+]?(\d{1,20}(\.\d*)?|\.\d+)([eE][-+]?[01]?\d)?")


def _read_amount(text: str) -> str:
    return _number(text.replace(",", ".").replace("−", "-"))


@lru_cache(maxsize=1000)
def _readings_of(text: str) -> frozenset[dt.date]:
    """All the dates that it may mean: 3/4/2030 is two."""
    with suppress(ValueError):
        return frozenset([dt.datetime.fromisoformat(text).date()])
    if re.fullmatch(r"[4-7]\d{4}", text):
        return frozenset([_SPREADSHEET_DAY_0 + dt.timedelta(int(text))])
    spaced, found = re.sub(r"[-./]", " ", text), set()
    for format in _DATE_FORMATS:
        with suppress(ValueError):
            found.add(dt.datetime.strptime(spaced, format).replace(tzinfo=dt.UTC).date())
    return frozenset(found)


def _read_time(text: str) -> dt.datetime:
    time = dt.datetime.fromisoformat(text.removesuffix(" UTC"))
    return time if time.tzinfo else time.replace(tzinfo=dt.UTC)


_READERS: dict[str, Callable[[str], object]] = {
    "id": _matching(r"[\w.:-]+"),
    "time": _read_time,
    "campaign_id": _matching(ID_PATTERN),
    "currency": _matching("[A-Z]{3}"),
    **dict.fromkeys(("amount", "fees"), _read_amount),
}
