"""Turns the text of a campaign's fields into values, reading numbers and dates as in traces."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

import polars as pl

from pacing_core.errors import InputError
from pacing_core.traces import time_notation
from pacing_core.traces.amounts import CURRENCY_SIGN, parse_numbers, without_currency_sign
from pacing_core.traces.readings import Readings
from pacing_core.traces.table import refuse_any, shown
from service.campaign_files.columns import Schema, choice_key, notation_of, settings, written_as
from service.campaign_files.entries import EndDate, Entry
from service.campaign_files.lists import LISTS, read_list

_TRUTH = dict.fromkeys(("true", "yes", "1"), True) | dict.fromkeys(("false", "no", "0"), False)
_IS_PAUSED = dict.fromkeys(("paused", "inactive", "disabled"), True)
_IS_PAUSED |= dict.fromkeys(("active", "enabled", "running", "live"), False)


class _Place(NamedTuple):
    """One field of one campaign."""

    entry: Entry
    name: str


class _Cells(NamedTuple):
    """The places where some fields are given as text, with their lines and that text."""

    places: list[_Place]
    lines: pl.Series
    text: pl.Series


def read_numbers(entries: list[Entry], decimal_mark: str | None) -> None:
    """For sheets. YAML and JSON have one way to write a number."""
    readings = Readings("decimal_mark", [decimal_mark] if decimal_mark else ["point", "comma"])
    places, lines, cells = _cells(entries, written_as("number"), "amount")
    if not places:
        return
    for (entry, _), sign in zip(places, cells.str.extract(CURRENCY_SIGN, 0), strict=True):
        entry.currency_signs.update([sign] if sign else [])
    is_percent = pl.Series([name.endswith("_percent") for _, name in places])
    text = cells.str.replace(r"\s*%$", "").zip_with(is_percent, without_currency_sign(cells))
    readings.add(lines, cells, lambda mark: parse_numbers(text, mark), "is not a number")
    for (entry, name), number in zip(places, readings.take(cells.name), strict=True):
        entry.fields[name] = number


def read_times(entries: list[Entry], date_order: str | None, end_date: EndDate | None) -> None:
    """A time with no offset stays naive, until the campaign's zone is known."""
    places, lines, cells = _cells(entries, written_as("time"), "time")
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
    is_end_date = pl.Series([name == "end" for _, name in places]) & parts["hour"].is_null()
    if end_date is None:
        complaint = "does not say whether that day is included; "
        complaint += "set --end-date to included or excluded, or add a time"
        refuse_any(is_end_date, lines, cells.alias("end"), complaint)
    seconds = readings.take(cells.name)
    if end_date == "included":
        seconds += is_end_date.cast(pl.Float64) * 86_400
    refuse_any(~seconds.is_between(0, 2**35), lines, cells, "is too far from now")
    naive = times[readings.candidates[0]]["naive"]
    for (entry, name), at_s, is_naive in zip(places, seconds, naive, strict=True):
        moment = datetime.fromtimestamp(0, UTC) + timedelta(seconds=at_s)
        entry.fields[name] = moment.replace(tzinfo=None) if is_naive else moment


def read_words(entry: Entry) -> None:
    fields = entry.fields
    for name in fields.keys() & settings().keys():
        if name in LISTS and isinstance(fields[name], str):
            fields[name] = read_list(name, fields[name], entry.line)
        elif name == "currency" and isinstance(fields[name], str):
            fields[name] = fields[name].upper()
        else:
            fields[name] = _typed(fields[name], settings()[name])


def read_kind(entry: Entry) -> None:
    """Under `accounts` in a document, an entry is one without saying so."""
    kind = str(entry.fields.pop("kind", None) or entry.kind)
    if kind.lower() not in ("account", entry.kind):
        kinds = "campaign or account" if entry.kind == "campaign" else "account"
        raise InputError(f"line {entry.line}: kind {shown(kind)} should be {kinds}")
    entry.kind = "account" if kind.lower() == "account" else "campaign"


def read_status(entry: Entry, warn: Callable[[str], None]) -> None:
    """A sheet's status sets `paused`. Beside `paused`, as in an export, it only reports."""
    if (status := entry.fields.pop("status", None)) is None:
        return
    is_paused = _IS_PAUSED.get(str(status).lower())
    if "paused" not in entry.fields:
        if is_paused is None:
            raise InputError(
                f"line {entry.line}: status {shown(status)} should be active or paused"
            )
        entry.fields["paused"] = is_paused
    elif is_paused not in (None, entry.fields["paused"]):
        warn(f"line {entry.line}: status {shown(status)} is ignored, since paused is given")


def _typed(value: Any, schema: Schema) -> Any:
    """What cannot be read stays as it is, for the settings to refuse."""
    if isinstance(value, list):
        return [_typed(item, schema.get("items", {})) for item in value]
    if isinstance(value, dict):
        parts = schema.get("properties", {})
        return {name: _typed(part, parts.get(name, {})) for name, part in value.items()}
    if not isinstance(value, str):
        return value
    match notation_of(schema):
        case "truth":
            return _TRUTH.get(value.lower(), value)
        case "choice":
            return choice_key(value)
        case "number" if re.fullmatch("[0-9]{1,15}", value):
            return int(value)
        case "number" if len(value) <= 15 and re.fullmatch(r"[0-9]+\.[0-9]+", value):
            return float(value)  # a longer one keeps its digits as text
    return value


def _cells(entries: list[Entry], names: list[str], called: str) -> _Cells:
    places = [
        _Place(entry, name)
        for entry in entries
        for name in names
        if isinstance(entry.fields.get(name), str)
    ]
    lines = pl.Series("line", [entry.line for entry, _ in places])
    return _Cells(places, lines, pl.Series(called, [entry.fields[name] for entry, name in places]))
