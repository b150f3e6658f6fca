"""The timestamp column: from cells in any notation to Unix time."""

from collections.abc import Callable

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pacing_core.errors import InputError
from pacing_core.traces import time_notation as notation
from pacing_core.traces.amounts import parse_numbers
from pacing_core.traces.options import TraceOptions, spelled
from pacing_core.traces.readings import Readings
from pacing_core.traces.table import BATCH_ROWS, refuse_any

_NOT_A_TIME = "is not a time such as 2026-03-02T10:00:00+01:00 or Unix time since 2000"
_ROUNDED = r"^\d(?:[.,]\d{0,7})?[eE]\+?\d+$"  # 1.77241E+12


class Times:
    def __init__(self, options: TraceOptions) -> None:
        self._options = options
        orders = [options.date_order] if options.date_order else ["dmy", "mdy"]
        self._readings = Readings("date_order", orders)
        self._naive: list[pl.Series] = []
        self._lines: list[pl.Series] = []

    def add(self, lines: pl.Series, cells: pl.Series) -> None:
        read = self._reader(lines, cells)
        frames = {order: read(order) for order in self._readings.candidates}
        self._readings.add(
            lines, cells, lambda order: notation.in_range(frames[order]["seconds"]), _NOT_A_TIME
        )
        self._naive.append(frames[self._readings.candidates[0]]["naive"])
        self._lines.append(lines.cast(pl.UInt32))

    def take_seconds(self) -> NDArray[np.float64]:
        seconds = self._readings.take("timestamp").to_numpy(writable=True)
        naive = pl.concat(self._naive).to_numpy()
        if len(seconds) > 1 and naive.all() and not (seconds % 86_400).any():
            raise InputError("the timestamps are dates with no time of day; put both in one column")
        zone = self._options.timezone
        if zone not in (None, "UTC") and naive.any():
            lines = pl.concat(self._lines).to_numpy()
            seconds[naive] = _from_wall_clock(seconds[naive], lines[naive], str(zone))
        return seconds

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
    wall_s: NDArray[np.float64], lines: NDArray[np.uint32], zone: str
) -> NDArray[np.float64]:
    earlier = _offsets_s(wall_s, zone, later=False)
    if (skipped := np.flatnonzero(np.isnan(earlier))).size:
        raise InputError(
            f"line {lines[skipped[0]]}: {np.datetime64(int(wall_s[skipped[0]]), 's')} does not "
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
                f"line {lines[rows[0]]}: {np.datetime64(int(wall_s[rows[0]]), 's')} came twice in "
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
