"""Charges in CSV and Parquet files."""

import os
from collections.abc import Iterator, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

import polars as pl
from pydantic import ValidationError

from pacing_core.errors import InputError
from service.budgets.report_csv import csv_lines, exact_csv
from service.journal.charge_csv import read_csv
from service.journal.charges import COLUMNS, Charge

_AMOUNTS = ("amount", "fees")
_HEADER = exact_csv(COLUMNS, []).encode()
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
        yield from _read_parquet(path) if path.suffix == ".parquet" else read_csv(path)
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
