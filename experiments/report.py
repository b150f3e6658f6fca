"""What every experiment is given and gives back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

Size = TypeVar("Size")
Curves = Mapping[str, Sequence[float]]


@dataclass(frozen=True)
class Setup:
    """What every experiment is given."""

    rng: np.random.Generator
    quick: bool
    publishers: Path | None

    def size(self, full: Size, quick: Size) -> Size:
        return quick if self.quick else full


@dataclass
class Report:
    """An experiment's plot and its findings."""

    figure: Figure = field(default_factory=lambda: Figure(layout="constrained"))
    rows: list[tuple[str, str]] = field(default_factory=list)  # the claim, and our figure

    def panels(self, columns: int, rows: int = 1) -> list[Axes]:
        self.figure.set_size_inches(4 * columns, 3.2 * rows)
        return list(self.figure.subplots(rows, columns, squeeze=False).flat)

    def table(self) -> str:
        lines = [("Claim", "Our figure"), ("---", "---"), *self.rows]
        return "".join(f"| {claim} | {ours} |\n" for claim, ours in lines)


def draw(
    axes: Axes, sizes: Sequence[float], curves: Curves, *, log: bool = True, **labels: str
) -> None:
    for name, values in curves.items():
        axes.plot(sizes, values, marker=".", label=name)
    if log:
        axes.set(xscale="log", yscale="log")
        axes.set_xticks(sizes, [f"{size:g}" for size in sizes])
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set(**labels)
    axes.legend(fontsize="x-small")


def growth(sizes: Sequence[float], values: Sequence[float]) -> float:
    """The p for which the values grow most like size^p."""
    return float(np.polyfit(np.log(sizes), np.log(np.maximum(values, 1e-9)), 1)[0])


def exponents(sizes: Sequence[float], curves: Curves) -> str:
    return ", ".join(f"{name} {growth(sizes, values):.2f}" for name, values in curves.items())
