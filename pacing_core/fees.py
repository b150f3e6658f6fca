"""What a buyer pays on top of the market's price."""

from dataclasses import replace
from typing import NamedTuple, TypeVar

from pacing_core.period import Floats
from pacing_core.traces.trace import Trace

MOST_FEE_PERCENT = 500  # so that the dearest win, with its fee, is exact in a double
_Cpm = TypeVar("_Cpm", float, Floats)


class Fees(NamedTuple):
    """The policy knows only whole costs, so market prices are turned into those on the way in."""

    percent: float = 0.0
    cpm: float = 0.0

    def cost_cpm(self, price_cpm: _Cpm) -> _Cpm:
        """Of a win at that price."""
        return price_cpm * (1 + self.percent / 100) + self.cpm

    def price_cpm(self, cost_cpm: _Cpm) -> _Cpm:
        """The inverse of `cost_cpm`."""
        return (cost_cpm - self.cpm) / (1 + self.percent / 100)

    def added_to(self, trace: Trace) -> Trace:
        return replace(trace, price_cpm=self.cost_cpm(trace.price_cpm)) if any(self) else trace


NO_FEES = Fees()
