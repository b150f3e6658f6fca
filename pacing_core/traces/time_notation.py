"""The ways in which a time is written.

Each parser gives a frame of "seconds" since 1970, null where it cannot read the cell, and
"naive", true where they count on a wall clock whose zone the cell does not name.
"""

from datetime import datetime
from zoneinfo import ZoneInfo

import polars as pl

from pacing_core.traces.options import TimeUnit

_DAY_S = 86_400
_YEAR_2000_S = 946_684_800
_YEAR_2100_S = 4_102_444_800
_SPREADSHEET_DAYS_TO_1970 = 25_569
_SECONDS_PER_UNIT: dict[TimeUnit, float] = {
    "seconds": 1,
    "milliseconds": 1e-3,
    "microseconds": 1e-6,
    "minutes": 60,
    "hours": 3600,
}

_ISO_FORMATS = {  # and whether each is naive
    "%Y-%m-%dT%H:%M:%S%.fZ": False,
    "%Y-%m-%dT%H:%M:%S%.f%:z": False,
    "%Y-%m-%d %H:%M:%S%.f%:z": False,
    "%Y-%m-%d %H:%M:%S%.f UTC": False,
    "%Y-%m-%dT%H:%M:%S%.f": True,
    "%Y-%m-%d %H:%M:%S%.f": True,
    "%Y-%m-%d-%H:%M:%S%.f": True,
}
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 4, len(name))
}
_WRITTEN = r"""(?x)^
    (?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\ )?
    (?<first>[0-9]{1,4}|[a-z]{3,9}) (?<separator>[-/.\ ])\ ?
    (?<second>[0-9]{1,2}|[a-z]{3,9}) [-/.,\ ]\ ?
    (?<third>[0-9]{1,4})
    (?:
        (?:\.?,?\ (?:at\ )?|[t:_-])
        (?<hour>[0-9]{1,2}) [:.] (?<minute>[0-5][0-9])
        (?:[:.] (?<seconds>(?:[0-5][0-9]|60)(?:[.,][0-9]+)?))?
        (?:\ ?(?<half>[ap])\.?m\.?)?
        \ ?(?<utc>z|utc|gmt)?
        (?:(?<sign>[+-]) (?<zone_hours>[01]?[0-9]) (?::?(?<zone_minutes>[0-5][0-9]))?
           (?:\ [a-z]{3,5}|\ ?[(\[].*[)\]])?)?
    )?$"""
_COMPACT = r"^(20\d\d)(\d\d)(\d\d)t?(\d\d)(\d\d)(\d\d)(?:\.?(\d{3})|\.(\d+))?($|[z+-])"
_COMPACT_DATE = r"^(20\d\d)(\d\d)(\d\d)($|[ t]\d\d?:)"


def from_datetimes(cells: pl.Series, *, naive: bool) -> pl.DataFrame:
    return pl.DataFrame({"seconds": cells.dt.epoch("us") / 1e6}).with_columns(naive=naive)


def from_iso(cells: pl.Series) -> pl.DataFrame | None:
    """The fast way, for cells that are all in one ISO 8601 format."""
    if not cells.str.contains(r"^[0-9]{4}-").all():  # %Y would take the 02 of 02-03-26
        return None
    for pattern, naive in _ISO_FORMATS.items():
        for sample in (cells.head(1), cells):
            parsed = sample.str.to_datetime(pattern, time_unit="us", strict=False, cache=False)
            if parsed.has_nulls():
                break
        else:
            return from_datetimes(parsed, naive=naive)
    return None


def from_numbers(numbers: pl.Series) -> pl.DataFrame:
    """Between 2000 and 2100, a number's size tells its unit."""
    number = pl.lit(numbers.cast(pl.Float64))
    spreadsheet = ((number - _SPREADSHEET_DAYS_TO_1970) * _DAY_S).round(3)
    unix = [number / per_second for per_second in (1, 1e3, 1e6, 1e9)]
    plausible = [
        pl.when(s.is_between(_YEAR_2000_S, _YEAR_2100_S)).then(s) for s in (spreadsheet, *unix)
    ]
    return pl.select(seconds=pl.coalesce(plausible), naive=number < _YEAR_2000_S)


def from_elapsed(numbers: pl.Series, unit: TimeUnit, zone: str) -> pl.DataFrame:
    """Counted from a Monday's midnight in the zone, unless large enough to be Unix time."""
    seconds = pl.lit(numbers.cast(pl.Float64)) * _SECONDS_PER_UNIT[unit]
    monday_s = datetime(2024, 1, 1, tzinfo=ZoneInfo(zone)).timestamp()
    read = (
        pl.when(seconds >= _YEAR_2000_S).then(seconds).when(seconds >= 0).then(monday_s + seconds)
    )
    return pl.select(seconds=read, naive=False)


def split_written(cells: pl.Series) -> pl.DataFrame:
    """The parts of each date and time, before the order of the date's parts is known."""
    text = cells.str.to_lowercase().str.replace_all(r"\s{2,}|[\s--\x20]", " ")
    text = text.str.replace(_COMPACT, "${1}-${2}-${3} ${4}:${5}:${6}.${7}${8}0${9}")
    text = text.str.replace(_COMPACT_DATE, "${1}-${2}-${3}${4}")
    return text.str.extract_groups(_WRITTEN).struct.unnest()


def from_written(parts: pl.DataFrame, order: str, *, order_is_stated: bool) -> pl.DataFrame:
    """`order` (dmy, mdy or ymd) applies to the dates that do not show their own."""
    first, second, third = pl.col("first"), pl.col("second"), pl.col("third")
    month_named_first = first.str.contains("[a-z]")
    year_first = ~month_named_first & (
        (first.str.len_bytes() == 4) | ((third.str.len_bytes() <= 2) & (order == "ymd"))
    )
    dotted = (pl.col("separator") == ".") & (not order_is_stated)  # 03.04.2026 is 3 April
    day_first = (
        ~year_first
        & ~month_named_first
        & (second.str.contains("[a-z]") | dotted | (order == "dmy"))
    )
    year = pl.when(year_first).then(first).otherwise(third)
    month = pl.when(year_first | day_first).then(second).otherwise(first)
    day = pl.when(year_first).then(third).when(day_first).then(first).otherwise(second)
    date = pl.concat_str(
        pl.when(year.str.len_bytes() == 2).then("20" + year).otherwise(year),
        month.replace({name: str(number) for name, number in _MONTHS.items()}),
        day,
        separator="-",
    ).str.to_date("%Y-%m-%d", strict=False)

    hour, half = _number("hour"), pl.col("half")
    hour_of_day = (
        pl.when(half.is_null() & (hour < 24))
        .then(hour)
        .when(half.is_not_null() & (hour <= 12))
        .then(hour % 12 + 12 * (half == "p"))
    )
    sign = pl.when(pl.col("sign") == "-").then(-1).otherwise(1)
    offset_minutes = sign * (60 * _number("zone_hours") + _number("zone_minutes"))
    minutes = 60 * hour_of_day + _number("minute") - offset_minutes
    return parts.select(
        seconds=date.dt.epoch("s") + 60 * minutes + _number("seconds"),
        naive=pl.col("utc").is_null() & pl.col("sign").is_null(),
    )


def in_range(seconds: pl.Series) -> pl.Series:
    return seconds.set(~seconds.is_between(0, _YEAR_2100_S).fill_null(False), None)


def _number(part: str) -> pl.Expr:
    return pl.col(part).str.replace(",", ".", literal=True).cast(pl.Float64).fill_null(0)
