"""The lines of the benchmark's output."""

from collections.abc import Sequence
from statistics import median
from typing import NamedTuple


class Figure(NamedTuple):
    """What was measured, and the result."""

    measure: str
    value: str

    def __str__(self) -> str:
        return f"{self.measure:66} {self.value}".rstrip()


def amount(measure: str, value: float, unit: str) -> Figure:
    digits = 0 if abs(value) >= 100 or value == int(value) else 2
    return Figure(measure, f"{value:,.{digits}f} {unit}")


def ratio(measure: str, tops: Sequence[float], bottoms: Sequence[float]) -> Figure:
    """Taken within each round, so that a slow minute of the machine touches both sides."""
    ratios = [top / bottom for top, bottom in zip(tops, bottoms, strict=True)]
    value = f"{median(ratios):.2f}"
    if len(ratios) > 1:
        value += f" ({min(ratios):.2f} to {max(ratios):.2f})"
    return Figure(measure, value)
