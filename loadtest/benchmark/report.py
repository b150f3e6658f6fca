"""Figures, and whether they meet their targets."""

from collections.abc import Sequence
from statistics import median
from typing import NamedTuple


class Figure(NamedTuple):
    """One line of the benchmark's output."""

    measure: str
    value: str
    verdict: str = ""

    def __str__(self) -> str:
        return f"{self.measure:58}{self.value:56}{self.verdict}".rstrip()


def _verdict(value: float, least: float | None, most: float | None) -> str:
    if least is not None:
        return f"at least {least:g}: {'met' if value >= least else 'MISSED'}"
    return "" if most is None else f"at most {most:g}: {'met' if value <= most else 'MISSED'}"


def amount(
    measure: str, value: float, unit: str, least: float | None = None, most: float | None = None
) -> Figure:
    digits = 0 if abs(value) >= 100 else 2
    return Figure(measure, f"{value:,.{digits}f} {unit}", _verdict(value, least, most))


def ratio(
    measure: str,
    tops: Sequence[float],
    bottoms: Sequence[float],
    least: float | None = None,
    most: float | None = None,
) -> Figure:
    """Taken within each round, so that a slow minute of the machine touches both sides."""
    ratios = [top / bottom for top, bottom in zip(tops, bottoms, strict=True)]
    value = f"{median(ratios):.2f}"
    if len(ratios) > 1:
        value += f" ({min(ratios):.2f} to {max(ratios):.2f})"
    return Figure(measure, value, _verdict(median(ratios), least, most))
