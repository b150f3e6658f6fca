"""The predicted value that wins have brought for their cost: lately, and under this target."""

import math
from dataclasses import dataclass, field

import numpy as np

from pacing_core.pacing.inputs import DAY_S, PacingInputs
from pacing_core.pacing.levels import BINS, LEVELS, MIN_MU, TINY, Floats, bin_of, bins_moved
from pacing_core.pacing.outcomes import Outcomes, amounts
from pacing_core.pacing.stats import Amounts, Sums, faded, shrunk
from pacing_core.pacing.value_scale import unscaled_cpm

_WINDOW_S = 30 * DAY_S  # with no end, the past fades at this rate
_MEMORY_WINS = 2000
_PLAN_WINS, _GUESS_WINS = 30, 5  # that a forecast of the return counts for, with a plan and without


@dataclass
class Bought(Sums):
    """Predicted value, and what it cost."""

    value: float = 0.0
    spend: float = 0.0

    def lead_over(self, target: float) -> float:
        return self.value - target * self.spend


@dataclass
class Results:
    """What was bought since the target was set."""

    target_return: float = 0.0  # as the user set it
    period_start_s: float = 0.0
    period: Bought = field(default_factory=Bought)
    earlier: Bought = field(default_factory=Bought)

    def observe(self, bought: Bought, inputs: PacingInputs) -> None:
        start_s, target_return = inputs.period.start_s, inputs.target_return or 0.0
        self.period.add(bought)
        if target_return != self.target_return:
            self.period, self.earlier = Bought(), Bought()
        elif start_s > self.period_start_s:
            self.earlier.add(self.period)
            self.period = Bought()
            if inputs.flight_end_s == math.inf:
                self.earlier.add(Bought(), (start_s - self.period_start_s) / _WINDOW_S)
        self.target_return, self.period_start_s = target_return, start_s


@dataclass(eq=False)
class Returns:
    """Recent wins, whatever the target was."""

    values: Amounts = field(default_factory=Amounts)
    spend: Floats = field(default_factory=lambda: np.zeros(BINS))  # by the bin of the level bid
    unshaded: float = 0.0  # the part of it that paid all of a bid's worth, as in a first-price sale

    def observe(self, wins: Outcomes) -> Bought:
        """Gives what these wins bought."""
        values, prices = Amounts.of(unscaled_cpm(wins) / 1000), amounts(wins, "price_cpm") / 1000
        level_bin = bin_of(np.log1p(np.fmax(wins["mu"].astype(np.float64), MIN_MU)))
        memories = len(wins) / _MEMORY_WINS
        self.values.add(values, memories)
        by_level = np.bincount(level_bin, prices, BINS).astype(np.float64)
        self.spend = faded(self.spend, by_level, memories)
        paid_worth = wins["price_cpm"] * (1 + wins["mu"]) >= 0.999 * wins["value_cpm"]
        self.unshaded = faded(self.unshaded, float(prices[paid_worth].sum()), memories)
        return Bought(values.total, float(prices.sum()))

    def usual(self, otherwise: float) -> float:
        """Value per unit of spend."""
        return self.values.total / paid if (paid := float(self.spend.sum())) else otherwise

    @property
    def unshaded_share(self) -> float:
        return min(self.unshaded / (float(self.spend.sum()) + TINY), 1.0)

    def as_paid(self, forecast: Floats, value_scale: float) -> Floats:
        """A win that pays its whole worth returns just what its level asks for."""
        as_paid: Floats = forecast + self.unshaded_share * (np.exp(LEVELS) / value_scale - forecast)
        return as_paid

    def corrected(self, forecast: Floats, is_planned: bool = True) -> Floats:
        """By level: forecast value per unit of spend, times how far recent wins bore it out."""
        within_bins = np.sqrt(forecast * np.append(forecast[1:], forecast[-1]))
        expected, values = float(self.spend @ within_bins), self.values
        if not (expected and values.total):
            return forecast
        # Where a few wins have most of the value, they count as few.
        trusted_wins = _PLAN_WINS if is_planned else _GUESS_WINS
        trust = trusted_wins * max(values.grain, expected / values.count)
        return forecast * shrunk(values.total, expected, trust, values.grain)

    def move_levels(self, shift: float) -> None:
        total, self.spend = self.spend.sum(), self.spend @ bins_moved(round(shift, 9))
        self.spend[0] += max(total - self.spend.sum(), 0)
