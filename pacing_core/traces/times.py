"""The timestamp column: from cells in any notation to Unix time."""

from collections.abc import Callable
from functools import partial

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pacing_core.errors import InputError
from pacing_core.traces import time_notation as notation
from pacing_core.traces.amounts import parse_numbers
from pacing_core.traces.options import TraceOptions, spelled
from pacing_core.traces.readings import Readings
from pacing_core.traces.table import BATCH_ROWS, refuse_any
from pacing_core.zones import is_known_zone

_NOT_A_TIME = "is not a time such as 2026-03-02T10:00:00+01:00 or Unix time since 2000"
_IF_ELAPSED = f"if the numbers count from 0, set {spelled('time_unit')}, to seconds for example"
_ROUNDED = r"^\d(?:[.,]\d{0,7})?[eE]\+?\d+$"  # 1.77241E+12
_ZONE_NAME = r"[ \[]([A-Z][A-Za-z]+(?:/[A-Z][\w+-]*)+)\]?$"  # 10:00:00 Europe/London
_LONGEST_SERIAL_SPAN_S = 10 * 366 * 86_400


class Times:
    """Collects the timestamp column, whose cells share one order of day and month."""

    def __init__(self, options: TraceOptions) -> None:
        self._options = options
        orders = [options.date_order] if options.date_order else ["dmy", "mdy"]
        self._readings = Readings("date_order", orders)
        self._zones = {options.timezone or "UTC": 1}  # each has a code; 0 is for "has an offset"
        self._zone_codes: list[pl.Series] = []
        self._lines: list[pl.Series] = []
        self._all_numbers = True

    def add(self, lines: pl.Series, cells: pl.Series) -> None:
        is_number = cells.head(1).cast(pl.String).cast(pl.Float64, strict=False).count() == 1
        self._all_numbers &= is_number
        codes = pl.repeat(1, len(cells), dtype=pl.UInt16, eager=True)
        if cells.dtype == pl.String and cells.str.contains("/", literal=True).any():
            codes = self._named_zones(cells)
            cells = cells.zip_with(codes.is_null(), cells.str.replace(f" ?{_ZONE_NAME}", ""))
        read = self._reader(lines, cells)
        frames = {order: read(order) for order in self._readings.candidates}
        complaint = f"{_NOT_A_TIME}; {_IF_ELAPSED}" if is_number else _NOT_A_TIME
        if self._options.time_unit:
            complaint = f"is not a number of {self._options.time_unit} from 0"
        self._readings.add(
            lines, cells, lambda order: notation.in_range(frames[order]["seconds"]), complaint
        )
        naive = frames[self._readings.candidates[0]]["naive"]
        self._zone_codes.append(codes.fill_null(1) * naive.cast(pl.UInt16))
        self._lines.append(lines.cast(pl.UInt32))

    def take_seconds(self) -> NDArray[np.float64]:
        seconds = self._readings.take("timestamp").to_numpy(writable=True)
        codes = pl.concat(self._zone_codes).to_numpy()
        if len(seconds) > 1 and codes.all():
            self._check_wall_clock(seconds)
        for zone, code in self._zones.items():
            if zone != "UTC" and (rows := codes == code).any():
                seconds[rows] = _from_wall_clock(seconds[rows], zone, partial(self._place, rows))
        return seconds

    def _check_wall_clock(self, seconds: NDArray[np.float64]) -> None:
        # Seconds from 0 that lie between 36,526 and 73,051 also read as a spreadsheet's days.
        hint = f", or {_IF_ELAPSED}" if self._all_numbers else ""
        if not (seconds % 86_400).any():
            raise InputError(
                f"the timestamps are dates with no time of day; put both in one column{hint}"
            )
        if self._all_numbers and np.ptp(seconds) > _LONGEST_SERIAL_SPAN_S:
            raise InputError(
                f"as a spreadsheet's dates, the timestamps span over ten years; {_IF_ELAPSED}"
            )

    def _named_zones(self, cells: pl.Series) -> pl.Series:
        """The code of the zone that ends each cell, or null."""
        names = cells.str.extract(_ZONE_NAME)
        for name in filter(is_known_zone, names.drop_nulls().unique()):
            self._zones.setdefault(name, len(self._zones) + 1)
        return names.replace_strict(self._zones, default=None, return_dtype=pl.UInt16)

    def _place(self, among: NDArray[np.bool_], at: int) -> str:
        """Where in the files one of the chosen rows is."""
        row = int(np.flatnonzero(among)[at])
        for lines in self._lines:
            if row < len(lines):
                break
            row -= len(lines)
        return f"{lines.name} {lines[row]}"

    def _reader(self, lines: pl.Series, cells: pl.Series) -> Callable[[str], pl.DataFrame]:
        """A function from a date order to the cells' times."""
        if isinstance(cells.dtype, pl.Datetime):
            typed = notation.from_datetimes(cells, naive=cells.dtype.time_zone is None)
            return lambda _: typed
        cells = cells.cast(pl.String)
        if (iso := notation.from_iso(cells)) is not None:
            return lambda _: iso

        complaint = "was rounded by a spreadsheet; export the column with all its digits"
        refuse_any(cells.str.contains(_ROUNDED), lines, cells, complaint)
        if unit := self._options.time_unit:
            zone = self._options.timezone or "UTC"
            counted = parse_numbers(cells, self._options.decimal_mark or "point")
            elapsed = notation.from_elapsed(counted, unit, zone)
            return lambda _: elapsed
        numbers = notation.from_numbers(cells.cast(pl.Float64, strict=False))
        for mark in ("comma", "point"):
            if numbers["seconds"].has_nulls():
                numbers = _fill_gaps(numbers, notation.from_numbers(parse_numbers(cells, mark)))
        if not numbers["seconds"].has_nulls():
            return lambda _: numbers

        parts = notation.split_written(cells)
        stated = self._options.date_order is not None
        return lambda order: _fill_gaps(
            numbers, notation.from_written(parts, order, order_is_stated=stated)
        )


def _fill_gaps(times: pl.DataFrame, others: pl.DataFrame) -> pl.DataFrame:
    is_read = times["seconds"].is_not_null()
    return pl.DataFrame([column.zip_with(is_read, others[column.name]) for column in times])


def _from_wall_clock(
    wall_s: NDArray[np.float64], zone: str, place: Callable[[int], str]
) -> NDArray[np.float64]:
    earlier = _offsets_s(wall_s, zone, later=False)
    if (skipped := np.flatnonzero(np.isnan(earlier))).size:
        raise InputError(
            f"{place(skipped[0])}: {np.datetime64(int(wall_s[skipped[0]]), 's')} does not "
            f"exist in {zone}, where clocks went forward; check {spelled('timezone')}"
        )
    later = _offsets_s(wall_s, zone, later=True)
    repeated = np.flatnonzero(earlier != later)
    # In a log written in order, the second pass of a repeated hour starts where time steps back.
    weeks = wall_s[repeated] // (7 * 86_400)
    for week in np.unique(weeks):
        rows = repeated[weeks == week]
        if wall_s[0] > wall_s[-1]:
            rows = rows[::-1]
        shift_s = earlier[rows[0]] - later[rows[0]]
        steps_back = np.flatnonzero(np.diff(wall_s[rows]) < -shift_s / 4)
        if len(steps_back) != 1:
            raise InputError(
                f"{place(rows[0])}: {np.datetime64(int(wall_s[rows[0]]), 's')} came twice in "
                f"{zone}, where clocks went back; write the times with their offset, or in UTC"
            )
        second_pass = rows[steps_back[0] + 1 :]
        earlier[second_pass] = later[second_pass]
    return wall_s - earlier


def _offsets_s(wall_s: NDArray[np.float64], zone: str, *, later: bool) -> NDArray[np.float32]:
    """The zone's offset from UTC at each wall-clock time, NaN where that time was skipped."""
    offsets = np.empty(len(wall_s), np.float32)
    for start in range(0, len(wall_s), BATCH_ROWS):
        wall_ms = pl.Series(wall_s[start : start + BATCH_ROWS] * 1000).cast(pl.Int64)
        try:
            zoned = wall_ms.cast(pl.Datetime("ms")).dt.replace_time_zone(
                zone, ambiguous="latest" if later else "earliest", non_existent="null"
            )
        except pl.exceptions.PolarsError:
            raise InputError(f"{zone!r} is not an IANA zone such as Europe/Vienna") from None
        offsets[start : start + BATCH_ROWS] = ((wall_ms - zoned.dt.epoch("ms")) / 1000).to_numpy()
    return offsets
