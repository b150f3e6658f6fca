"""Values and prices: decimal marks, digit groups, currency signs and units."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pacing_core.money import MAX_CPM
from pacing_core.traces.options import TraceOptions, Unit, spelled
from pacing_core.traces.readings import Readings
from pacing_core.traces.table import refuse_any

_CPM_PER_UNIT: dict[Unit, float] = {
    "cpm": 1,
    "per_impression": 1e3,
    "micros": 1e-3,
    "cpm_micros": 1e-6,
    "nanos": 1e-6,
    "cpm_nanos": 1e-9,
}
CURRENCY_SIGN = r"(?:US|[RAC])?[\p{Sc}--¢]|\b(?:USD|EUR|GBP|JPY|CNY|CHF|CAD|AUD|INR|BRL)\b"


def parse_numbers(cells: pl.Series, decimal_mark: str) -> pl.Series:
    """Null where a cell is not a number with that mark, "point" or "comma"."""
    mark, group = (r"\.", r"[,'’\s]") if decimal_mark == "point" else (",", r"[.'’\s]")
    whole = rf"(?:\d*|[1-9]\d{{0,2}}(?:{group}\d{{3}})+)"
    well_formed = cells.str.contains(rf"^[+-]?{whole}(?:{mark}\d*)?(?:[eE][+-]?\d+)?$")
    plain = cells.str.replace_all(group, "").str.replace(",", ".", literal=True)
    return plain.cast(pl.Float64, strict=False).set(~well_formed, None)


def without_currency_sign(cells: pl.Series) -> pl.Series:
    return cells.str.replace(rf"^(?:{CURRENCY_SIGN})\s*|\s*(?:{CURRENCY_SIGN})$", "")


class Amounts:
    """Collects the values, prices and bids, which share a decimal mark and a currency."""

    def __init__(self, options: TraceOptions) -> None:
        marks = [options.decimal_mark] if options.decimal_mark else ["point", "comma"]
        self._readings = Readings("decimal_mark", marks)
        # Whether the file comes from where 1.234 may well mean 1234.
        self.point_may_group = options.decimal_mark == "comma"
        self._units = {
            "value": options.value_unit or options.price_unit,
            "price": options.price_unit,
            "bid": options.price_unit,
        }
        self._currency: str | None = None
        self._saw_comma = False

    def add(self, lines: pl.Series, cells: pl.Series) -> None:
        if cells.is_empty():
            return
        plain = cells.cast(pl.Float64, strict=False)
        text = self._without_currency(lines, cells) if plain.has_nulls() else cells
        if plain.has_nulls():
            self._saw_comma |= text.str.contains(",", literal=True).any()
        cpm_per_unit = _CPM_PER_UNIT[self._units[cells.name]]

        def parse(mark: str) -> pl.Series:
            is_plain = cells.dtype != pl.String or (mark == "point" and not plain.has_nulls())
            numbers = plain if is_plain else parse_numbers(text, mark)
            if mark == "comma" and not is_plain and not (self.point_may_group or self._saw_comma):
                # Nothing hints at a decimal comma, so a point is a decimal point.
                numbers = numbers.set(text.str.contains(".", literal=True), None)
            # Rounding undoes the binary error of the change of unit.
            cpm = numbers if cpm_per_unit == 1 else (numbers * cpm_per_unit).round(12)
            return cpm.set(~cpm.is_between(0, MAX_CPM).fill_null(False), None)

        refuse_any(plain < 0, lines, cells, "is negative")
        refuse_any(
            plain.is_finite() & (plain * cpm_per_unit > MAX_CPM),
            lines,
            cells,
            f"is above the limit of {MAX_CPM:,} CPM; check {spelled('price_unit')}",
        )
        self._readings.add(lines, cells, parse, f"is not a number from 0 to {MAX_CPM:,} CPM")

    def take_cpm(self, column: str) -> NDArray[np.float64]:
        return self._readings.take(column).to_numpy(writable=True)

    def _without_currency(self, lines: pl.Series, cells: pl.Series) -> pl.Series:
        if not cells.str.contains(CURRENCY_SIGN).any():
            return cells
        signs = cells.str.extract(CURRENCY_SIGN, 0)
        self._currency = self._currency or signs.drop_nulls()[0]
        complaint = f"is not in {self._currency} like the amounts before it; use one currency"
        refuse_any(signs != self._currency, lines, cells, complaint)
        return without_currency_sign(cells)
