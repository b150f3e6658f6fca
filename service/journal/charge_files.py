"""Charges in CSV and Parquet files.

A CSV file may have been through a spreadsheet. What is still plain is read, and the rest refused.
"""

import datetime as dt
import os
import re
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

import polars as pl
from pydantic import ValidationError

from pacing_core.errors import InputError
from pacing_core.traces.table import name_key, shown
from pacing_core.traces.text import find_header, lines_of, open_trace_text, records
from service.budgets.report_csv import csv_lines, exact_csv
from service.fields import ID_PATTERN
from service.journal.charges import Charge

COLUMNS = list(Charge.model_fields)

_AMOUNTS = ("amount", "fees")
_HEADER = exact_csv(COLUMNS, []).encode()
_INVISIBLE = " \t\xa0\u200b\ufeff"
_PARQUET_TYPES: dict[str, pl.DataType] = {
    "time": pl.Datetime("us", "UTC"),
    "date": pl.Date(),
    **dict.fromkeys(_AMOUNTS, pl.Decimal(38, 9)),
}


def append_charges(path: Path, charges: Sequence[Charge]) -> None:
    """When it returns they are on the disk."""
    rows = [vars(c) | {name: Decimal(getattr(c, name)) for name in _AMOUNTS} for c in charges]
    if path.suffix == ".parquet":
        return _append_parquet(path, rows)
    with path.open("ab") as file:
        file.write((b"" if file.tell() else _HEADER) + csv_lines(COLUMNS, rows).encode())
        file.flush()
        os.fsync(file.fileno())
    return None


def can_append(path: Path) -> bool:
    """False for a CSV file that another program has saved in its own way."""
    if path.suffix == ".parquet" or not path.exists():
        return True
    with path.open("rb") as file:
        if file.read(len(_HEADER)) != _HEADER:
            return False
        file.seek(-1, os.SEEK_END)
        return file.read() == b"\n"


def mend_torn_line(path: Path) -> None:
    """After an append that was cut short. No cell has a line break."""
    if path.suffix == ".parquet" or not path.exists():
        return
    with path.open("rb") as file:
        whole_bytes = sum(len(line) for line in file if line.endswith(b"\n"))
    if whole_bytes:
        os.truncate(path, whole_bytes)
    else:
        path.unlink()


def replace_file(draft: Path, path: Path) -> None:
    with draft.open("rb+") as file:
        os.fsync(file.fileno())
    draft.replace(path)


def read_charges(path: Path) -> Iterator[Charge]:
    try:
        yield from _read_parquet(path) if path.suffix == ".parquet" else _read_csv(path)
    except (InputError, pl.exceptions.PolarsError, ValidationError) as error:
        raise InputError(f"{path}: {error}") from None


def _append_parquet(path: Path, rows: list[dict[str, Any]]) -> None:
    """A Parquet file cannot grow, so it is written anew."""
    schema = {name: _PARQUET_TYPES.get(name, pl.String()) for name in COLUMNS}
    earlier = [pl.scan_parquet(path, glob=False)] if path.exists() else []
    draft = path.with_name(".pacer-export.draft")
    try:
        pl.concat([*earlier, pl.LazyFrame(rows, schema)]).sink_parquet(draft)
    except pl.exceptions.PolarsError as error:
        raise InputError(f"{path}: {error}") from None
    replace_file(draft, path)


def _read_parquet(path: Path) -> Iterator[Charge]:
    frame = pl.read_parquet(path, glob=False).with_columns(pl.col(*_AMOUNTS).cast(pl.String))
    return map(Charge.model_validate, frame.iter_rows(named=True))


def _read_csv(path: Path) -> Iterator[Charge]:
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
    try:
        return Charge.model_validate(fields)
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


def _read_time(text: str) -> dt.datetime:
    time = dt.datetime.fromisoformat(text.removesuffix(" UTC"))
    return time if time.tzinfo else time.replace(tzinfo=dt.UTC)


_READERS: dict[str, Callable[[str], object]] = {
    "id": _matching(r"[\w.:-]+"),
    "time": _read_time,
    "date": lambda text: dt.datetime.fromisoformat(text).date(),
    "campaign_id": _matching(ID_PATTERN),
    "currency": _matching("[A-Z]{3}"),
    **dict.fromkeys(_AMOUNTS, lambda text: _number(text.replace(",", "."))),
}
