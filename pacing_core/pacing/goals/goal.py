"""What a campaign that buys value has got so far, and the level that keeps it to its target."""

import math
from dataclasses import dataclass, field
from typing import Any, Self, get_args

import numpy as np

from pacing_core.pacing.goals.conversions import Conversions
from pacing_core.pacing.goals.scale import ScaleSearch, unscaled_cpm
from pacing_core.pacing.inputs import DAY_S, Objective, PacingInputs
from pacing_core.pacing.levels import (
    BINS,
    MIN_MU,
    TINY,
    Floats,
    all_finite,
    bin_of,
    level_returning,
)
from pacing_core.pacing.outcomes import Outcomes, OutcomeType, amounts, is_type
from pacing_core.pacing.packing import Unpacked
from pacing_core.pacing.stats import shrunk

WINDOW_S = 30 * DAY_S  # with no end, the past fades at this rate
_SETTLING_S = 7 * DAY_S  # the time in which earlier periods' lead or lag is used up
_TRUSTED_WINS = 30  # that a forecast of the return counts for
_RECENT_WINS = 2000
_LEAST_WINS = 3  # with no plan, before bids go above those that are sure to meet the target
_NEAR_TARGET = 1.03
_MARGIN_DEVIATIONS = 0.3  # of the value to come


@dataclass
class Results:
    """Predicted value and spend since the target was set."""

    objective: float  # its place among the objectives
    target_return: float = 0.0  # as the user set it
    period_start_s: float = 0.0
    value: float = 0.0  # in this period
    spend: float = 0.0
    earlier_value: float = 0.0
    earlier_spend: float = 0.0
    # Over recent wins, whatever the target was.
    wins: float = 0.0
    recent_value: float = 0.0
    recent_squares: float = 0.0


@dataclass(eq=False)
class Goal:
    """The policy's memory of an objective other than profit."""

    results: Results
    search: ScaleSearch = field(default_factory=ScaleSearch)
    conversions: Conversions = field(default_factory=Conversions)
    # On recent wins, by the bin of the level that was bid.
    recent_spend: Floats = field(default_factory=lambda: np.zeros(BINS))

    @classmethod
    def for_objective(cls, known: Self | None, objective: Objective) -> Self | None:
        number = get_args(Objective).index(objective)
        if known and known.results.objective == number:
            return known
        return cls(Results(number)) if number else None

    def flattened(self) -> Unpacked:
        learnt = list(vars(self.conversions).values())
        numbers = [*vars(self.results).values(), *vars(self.search).values()]
        numbers += [part for part in learnt if not isinstance(part, np.ndarray)]
        arrays = [part for part in learnt if isinstance(part, np.ndarray)]
        return Unpacked(numbers, [self.recent_spend, *arrays])

    @classmethod
    def from_flat(cls, flat: Unpacked) -> Self | None:
        """None if there is none, or it holds a number that is not finite."""
        numbers, arrays = flat
        if not arrays or not all_finite(np.array(numbers), *arrays):
            return None
        search_at = len(vars(Results(0)))
        rest_at = search_at + len(vars(ScaleSearch()))
        learnt: list[Any] = [*arrays[1:], *numbers[rest_at:]]
        search = ScaleSearch(*numbers[search_at:rest_at])
        return cls(Results(*numbers[:search_at]), search, Conversions(*learnt), arrays[0])

    def observe(
        self,
        outcomes: Outcomes,
        converted: Outcomes,
        inputs: PacingInputs,
        from_s: float,
        scale: float,
    ) -> None:
        """The outcomes are at this scale."""
        results, won = self.results, outcomes[is_type(outcomes, OutcomeType.WON)]
        values, prices = unscaled_cpm(won) / 1000, amounts(won, "price_cpm") / 1000
        kept = math.exp(-len(won) / _RECENT_WINS)
        level_bin = bin_of(np.log1p(np.fmax(won["mu"].astype(np.float64), MIN_MU)))
        self.recent_spend = self.recent_spend * kept + np.bincount(level_bin, prices, BINS)
        results.wins = results.wins * kept + len(won)
        results.recent_value = results.recent_value * kept + float(values.sum())
        results.recent_squares = results.recent_squares * kept + float(values @ values)

        # A late win's value is forgotten, so it is taken to have had the usual return.
        late = (
            float(amounts(outcomes, "price_cpm")[is_type(outcomes, OutcomeType.LATE)].sum()) / 1000
        )
        usual = (
            results.recent_value / paid if (paid := float(self.recent_spend.sum())) else 1 / scale
        )
        value = float(values.sum()) + late * usual
        results.value += value
        results.spend += float(prices.sum()) + late
        self._turn_period(inputs)

        counts = inputs.objective == "conversions"
        seen = np.ones(len(converted)) if counts else amounts(converted, "value_cpm") / 1000
        passed_s = max(inputs.now_s - from_s, 0)
        self.conversions.observe(passed_s, value, seen, converted["delay_s"].astype(np.float64))

    def realised(self, returns: Floats) -> Floats:
        """By level: forecast value per unit of spend, corrected by what recent wins have had."""
        results = self.results
        expected = float(self.recent_spend @ _within_bins(returns))
        if not (expected and results.recent_value):
            return returns
        # Where a few wins have most of the value, they count as few.
        trust = _TRUSTED_WINS * max(self._grain, expected / results.wins)
        ratio = shrunk(results.recent_value, expected, trust, self._grain)
        corrected: Floats = returns * ratio
        return corrected

    def predicted_target(self, inputs: PacingInputs) -> float:
        """The return that the predictions must show for the real one to meet the target."""
        return (inputs.target_return or 0) * inputs.cost_ratio / self.conversions.correction

    def is_on_target(self, inputs: PacingInputs) -> bool:
        """Whether this period's return has next to nothing to spare."""
        least_value = self.predicted_target(inputs) * self.results.spend
        return self.results.value < _NEAR_TARGET * least_value

    def lowest_level(
        self, inputs: PacingInputs, spend: Floats, returns: Floats, scale: float, has_plan: bool
    ) -> float:
        """That meets the target. The arrays are by level, for the rest of the period."""
        results, period = self.results, inputs.period
        target = self.predicted_target(inputs)
        # From here up, each win meets the target by itself: a higher level only gives up gains.
        sure = max(math.log(target * scale), 0)
        if not has_plan and results.wins < _LEAST_WINS:
            return sure
        settling_s = min(inputs.flight_end_s - period.start_s, _SETTLING_S)
        share = min((period.end_s - period.start_s) / max(settling_s, TINY), 1)
        lead = results.value - target * results.spend
        lead += share * (results.earlier_value - target * results.earlier_spend)
        margin = _MARGIN_DEVIATIONS * math.sqrt(self._grain)
        return level_returning(spend, self.realised(returns), target, sure, lead, margin)

    @property
    def _grain(self) -> float:
        return self.results.recent_squares / (self.results.recent_value + TINY)

    def _turn_period(self, inputs: PacingInputs) -> None:
        results, start_s = self.results, inputs.period.start_s
        if results.target_return != (inputs.target_return or 0):
            results.value = results.spend = results.earlier_value = results.earlier_spend = 0.0
        elif start_s > results.period_start_s:
            is_open_ended = inputs.flight_end_s == math.inf
            kept = math.exp((results.period_start_s - start_s) / WINDOW_S) if is_open_ended else 1
            results.earlier_value = (results.earlier_value + results.value) * kept
            results.earlier_spend = (results.earlier_spend + results.spend) * kept
            results.value = results.spend = 0.0
        results.target_return, results.period_start_s = inputs.target_return or 0, start_s


def _within_bins(by_level: Floats) -> Floats:
    middles: Floats = np.sqrt(by_level * np.append(by_level[1:], by_level[-1]))
    return middles
