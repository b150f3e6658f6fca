"""Turns the text of a campaign's fields into values, reading numbers and dates as in traces."""

import re
from datetime import UTC, datetime, timedelta
from typing import Any

import polars as pl

from pacing_core.errors import InputError
from pacing_core.traces import time_notation
from pacing_core.traces.amounts import CURRENCY_SIGN, parse_numbers, without_currency_sign
from pacing_core.traces.readings import Readings
from pacing_core.traces.table import refuse_any, shown
from service.budgets.settings import WEEKDAYS
from service.campaign_files.entries import Entry

_NUMBERS = ("daily_budget", "total_budget", "min_spend", "max_bid_cpm", "hold_seconds")
_CHOICES = ("auction", "policy", "delivery")
_TRUTH = dict.fromkeys(("true", "yes", "1"), True) | dict.fromkeys(("false", "no", "0"), False)
_DAY = "|".join(WEEKDAYS)
_DAYPART = re.compile(
    rf"(?P<days>(?:(?:{_DAY})(?:-(?:{_DAY}))?[, ]+)*)(?P<start>\d\d?:\d\d) ?- ?(?P<end>\d\d?:\d\d)"
)


def read_numbers(entries: list[Entry], decimal_mark: str | None) -> None:
    """For CSV. YAML and JSON have one way to write a number, which the settings check."""
    readings = Readings("decimal_mark", [decimal_mark] if decimal_mark else ["point", "comma"])
    places, lines, cells = _cells(entries, _NUMBERS, "amount")
    if not places:
        return
    for (entry, _), sign in zip(places, cells.str.extract(CURRENCY_SIGN, 0), strict=True):
        entry.currency_signs.update([sign] if sign else [])
    text = without_currency_sign(cells)
    readings.add(lines, cells, lambda mark: parse_numbers(text, mark), "is not a number")
    for (entry, name), number in zip(places, readings.take(cells.name), strict=True):
        entry.fields[name] = number


def read_times(entries: list[Entry], date_order: str | None) -> None:
    """A time with no offset stays naive, until the campaign's zone is known."""
    places, lines, cells = _cells(entries, ("start", "end"), "time")
    if not places:
        return
    parts = time_notation.split_written(cells)
    readings = Readings("date_order", [date_order] if date_order else ["dmy", "mdy"])
    times = {
        order: time_notation.from_written(parts, order, order_is_stated=date_order is not None)
        for order in readings.candidates
    }
    complaint = "is not written like 2026-03-02 10:00 or 2026-03-02T10:00:00+01:00"
    readings.add(lines, cells, lambda order: times[order]["seconds"], complaint)
    is_end = pl.Series([name == "end" for _, name in places])
    complaint = "does not say whether that day is included; add a time, such as 23:59:59"
    refuse_any(is_end & parts["hour"].is_null(), lines, cells.alias("end"), complaint)
    seconds = readings.take(cells.name)
    refuse_any(~seconds.is_between(0, 2**35), lines, cells, "is too far from now")
    naive = times[readings.candidates[0]]["naive"]
    for (entry, name), at_s, is_naive in zip(places, seconds, naive, strict=True):
        moment = datetime.fromtimestamp(0, UTC) + timedelta(seconds=at_s)
        entry.fields[name] = moment.replace(tzinfo=None) if is_naive else moment


def read_words(entry: Entry) -> None:
    fields = entry.fields
    for name, value in fields.items():
        if not isinstance(value, str):
            continue
        if name == "paused":
            fields[name] = _TRUTH.get(value.lower(), value)
        elif name == "currency":
            fields[name] = value.upper()
        elif name in _CHOICES:
            fields[name] = re.sub("[ -]", "_", value.lower())
        elif name == "dayparts":
            fields[name] = [_daypart(part, entry.line) for part in value.split(";") if part.strip()]


def _daypart(text: str, line: int) -> dict[str, Any]:
    match = _DAYPART.fullmatch(text.strip().lower().replace("–", "-"))
    if not match:
        raise InputError(f"line {line}: daypart {shown(text)} is not like mon-fri 09:00-17:00")
    days: list[str] = []
    for first, last in re.findall(r"(\w+)(?:-(\w+))?", match["days"]):
        start = WEEKDAYS.index(first)
        length = (WEEKDAYS.index(last or first) - start) % 7 + 1
        days += (WEEKDAYS * 2)[start : start + length]
    clock = {edge: match[edge].zfill(5) for edge in ("start", "end")}
    return {"days": days or list(WEEKDAYS), **clock}


def _cells(
    entries: list[Entry], names: tuple[str, ...], called: str
) -> tuple[list[tuple[Entry, str]], pl.Series, pl.Series]:
    """Where those fields are given as text, with their lines and the text."""
    places = [(e, name) for e in entries for name in names if isinstance(e.fields.get(name), str)]
    lines = pl.Series([entry.line for entry, _ in places])
    return places, lines, pl.Series(called, [entry.fields[name] for entry, name in places])
