"""Campaigns as CSV that a spreadsheet can open and `apply` can read again."""

import csv
import io
import json
import re
from decimal import Decimal
from typing import Any

from pacing_core.traces.table import printable
from service.campaign_files.columns import BALANCE_COLUMNS, settings
from service.campaign_files.lists import LISTS, write_list

# A spreadsheet runs a cell that starts like this, unless an apostrophe goes first.
_FORMULA = r"'*\s*[=+\-@＝＋－＠]"


def campaigns_csv(views: list[dict[str, Any]]) -> str:
    names = ["id", *settings(), "status"]
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow([*names, *BALANCE_COLUMNS])
    for view in views:
        balances = [_at(view, path) for path in BALANCE_COLUMNS.values()]
        writer.writerow([*(_cell(name, view.get(name)) for name in names), *map(_number, balances)])
    return text.getvalue()


def text_cell(text: str) -> str:
    text = printable(text)
    return f"'{text}" if re.match(_FORMULA, text) else text


def cell_text(cell: str) -> str:
    """Undoes the apostrophe of `text_cell`."""
    return cell[1:] if re.match(f"'{_FORMULA}", cell) else cell


def plain_number(number: float | Decimal) -> str:
    return f"{Decimal(str(number)).normalize():f}"


def _at(view: dict[str, Any], path: str) -> Any:
    outer, _, inner = path.partition(".")
    return view[outer][inner] if inner else view[outer]


def _cell(name: str, value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        return text_cell(value)
    if name in LISTS:
        return write_list(name, value)
    return json.dumps(value) if isinstance(value, bool | list | dict) else _number(value)


def _number(number: float | None) -> str:
    text = "" if number is None else plain_number(number)
    return text + "0" if re.search(r"\.\d{3}$", text) else text  # 1.125 could also be 1125
