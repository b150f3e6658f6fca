"""Dayparts and frequency caps as one cell of text, read and written."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

from pacing_core.errors import InputError
from pacing_core.traces.table import shown
from service.budgets.settings import WEEKDAYS

Item = dict[str, Any]

_DAY = "|".join(WEEKDAYS)
_DAYPART = re.compile(
    rf"(?P<days>(?:(?:{_DAY})(?:-(?:{_DAY}))?[, ]+)*)(?P<start>\d\d?:\d\d) ?- ?(?P<end>\d\d?:\d\d)"
)
_CAP = re.compile(
    r"(?P<impressions>[0-9]{1,12}) ?(?:/|per) ?(?P<length>[0-9]{1,12}(?:\.[0-9]+)?)? ?"
    r"(?P<unit>h|hours?|d|days?|w|weeks?)"
)
_HOURS_IN = {"h": 1, "d": 24, "w": 168}


class ListNotation(NamedTuple):
    """How one item of a list is written. `read` gives None for text that is not one."""

    read: Callable[[str], Item | None]
    write: Callable[[Item], str]
    example: str


def read_list(name: str, text: str, line: int) -> list[Item]:
    """`none` is the empty list, since an empty cell leaves a field as it is."""
    notation, items = LISTS[name], []
    for part in [] if text.lower() == "none" else filter(str.strip, text.split(";")):
        if (item := notation.read(part.strip().lower().replace("–", "-"))) is None:
            raise InputError(f"line {line}: {name}: {shown(part)} is not like {notation.example}")
        items.append(item)
    return items


def write_list(name: str, items: list[Item]) -> str:
    return "; ".join(map(LISTS[name].write, items))


def _read_daypart(text: str) -> Item | None:
    if not (match := _DAYPART.fullmatch(text)):
        return None
    days: list[str] = []
    for first, last in re.findall(r"(\w+)(?:-(\w+))?", match["days"]):
        start = WEEKDAYS.index(first)
        length = (WEEKDAYS.index(last or first) - start) % 7 + 1
        days += (WEEKDAYS * 2)[start : start + length]
    clock = {edge: match[edge].zfill(5) for edge in ("start", "end")}
    return {"days": days or list(WEEKDAYS), **clock}


def _write_daypart(daypart: Item) -> str:
    runs: list[list[str]] = []
    for day in daypart["days"]:
        if runs and runs[-1][-1] == WEEKDAYS[WEEKDAYS.index(day) - 1]:
            runs[-1].append(day)
        else:
            runs.append([day])
    days = ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else run[0] for run in runs)
    return f"{days} {daypart['start']}-{daypart['end']}"


def _read_cap(text: str) -> Item | None:
    if not (match := _CAP.fullmatch(text)):
        return None
    hours = float(match["length"] or 1) * _HOURS_IN[match["unit"][0]]
    return {"impressions": int(match["impressions"]), "hours": hours if hours % 1 else int(hours)}


def _write_cap(cap: Item) -> str:
    hours = cap["hours"]
    length = f"{hours // 24:.0f}d" if hours > 24 and hours % 24 == 0 else f"{hours}h"
    return f"{cap['impressions']}/{length.replace('.0h', 'h')}"


LISTS = {
    "dayparts": ListNotation(_read_daypart, _write_daypart, "mon-fri 09:00-17:00"),
    "frequency_caps": ListNotation(_read_cap, _write_cap, "3/24h or 10/7d"),
}
