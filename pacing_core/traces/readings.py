"""Settles an ambiguous notation by the whole file, in one pass."""

from collections.abc import Callable, Iterable

import polars as pl

from pacing_core.errors import InputError
from pacing_core.traces.options import spelled
from pacing_core.traces.table import cell_error, shown


class Readings:
    """Cells parsed under each value that an option could have, such as dmy and mdy.

    A cell that makes no sense under one value rules it out. If several last to the end and
    disagree, the file is ambiguous and the user must choose.
    """

    def __init__(self, option: str, candidates: Iterable[str]) -> None:
        self._option = option
        self._parsed: dict[str, dict[str, list[pl.Series]]] = {name: {} for name in candidates}
        self._ruled_out = ""
        self._ambiguity: InputError | None = None

    @property
    def candidates(self) -> list[str]:
        return list(self._parsed)

    def add(
        self,
        lines: pl.Series,
        cells: pl.Series,
        parse: Callable[[str], pl.Series],
        complaint: str,
    ) -> None:
        """`parse` reads the cells under one candidate, with a null for each that it cannot."""
        results = {name: parse(name) for name in self._parsed}
        failed_at: dict[str, int] = {
            name: result.is_null().arg_true()[0]
            for name, result in results.items()
            if result.has_nulls()
        }
        if failed_at:
            row = min(failed_at.values())
            if len(failed_at) < len(results) or row < max(failed_at.values()):
                self._ruled_out = f"{shown(cells[row])} on {lines.name} {lines[row]}"
        if len(failed_at) == len(results):
            row = max(failed_at.values())
            if self._ruled_out:
                complaint += f", written the same way as {self._ruled_out}"
            raise cell_error(lines, cells, row, complaint)
        for name in failed_at:
            del self._parsed[name], results[name]
        first, *others = results.values()
        for other in others:
            if self._ambiguity is None and (differs := first != other).any():
                fix = f"set {spelled(self._option)} to {' or '.join(results)}"
                row = differs.arg_true()[0]
                self._ambiguity = cell_error(lines, cells, row, f"can be read two ways; {fix}")
        for name, result in results.items():
            self._parsed[name].setdefault(cells.name, []).append(result)

    def take(self, column: str) -> pl.Series:
        if len(self._parsed) > 1 and self._ambiguity:
            raise self._ambiguity
        first, *_ = [
            columns.pop(column, [pl.Series(dtype=pl.Float64)]) for columns in self._parsed.values()
        ]
        return pl.concat(first, rechunk=False)
