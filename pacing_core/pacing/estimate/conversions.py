"""How far the caller's predictions are from the conversions that arrive, allowing for delay.

Too few conversions may mean high predictions or long delays. So each possible spread of delays
gives a ratio of its own, and they are weighed by how well they explain what has come, and when.
Amounts are in the objective's unit: conversions, or their value.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from pacing_core.pacing.estimate import delays
from pacing_core.pacing.estimate.delays import BANDS
from pacing_core.pacing.inputs import DAY_S, PacingInputs
from pacing_core.pacing.levels import TINY, Floats
from pacing_core.pacing.outcomes import Outcomes
from pacing_core.pacing.stats import faded

_MEMORY_S = 14 * DAY_S
# Predictions are as likely to be about right as far out. They count for this many conversions.
_TRUSTS = (50, 3)
_FURTHEST = 20  # the largest correction, either way
_LONGEST_SILENCE_S = 1.5 * DAY_S  # so that a daily upload is not taken for a drought
_FIRST_REPORT_S = 3600
_MOST_MISSED = 3  # by the first report: beyond that, nobody was reporting yet
_COHORT_WIDTH = 0.1  # of its age
_FADING = ("seen", "due", "due_since", "due_before", "first_seen", "seen_squares", "refunded")


@dataclass(eq=False)
class Conversions:
    """Predictions by age, and what was due and what was seen in each band of delay."""

    # By cohort of wins, oldest first.
    age_s: Floats = field(default_factory=lambda: np.zeros(0))
    predicted: Floats = field(default_factory=lambda: np.zeros(0))
    # By band, and last those of unknown delay.
    seen: Floats = field(default_factory=lambda: np.zeros(BANDS + 1))
    seen_squares: float = 0.0
    refunded: float = 0.0
    # By band: the predictions that have aged through it.
    due: Floats = field(default_factory=lambda: np.zeros(BANDS))  # as of the last report
    due_since: Floats = field(default_factory=lambda: np.zeros(BANDS))
    due_before: Floats = field(default_factory=lambda: np.zeros(BANDS))  # the first report
    first_seen: float = 0.0  # in that report
    reporting_s: float = 0.0  # since the first report
    silent_s: float = 0.0  # since the last
    window_s: float = 30 * DAY_S  # no conversion comes later

    def __post_init__(self) -> None:
        if len(self.due) < BANDS:
            old = self.seen, self.due, self.due_since, self.due_before
            self.seen, self.due, self.due_since, self.due_before = delays.from_usual_spans(*old)

    def observe(
        self, predicted: float, converted: Outcomes, inputs: PacingInputs, passed_s: float
    ) -> None:
        """Takes what was bought, and the conversions and refunds reported, in that time."""
        self.window_s = min(inputs.conversion_window_s or math.inf, float(delays.EDGES_S[-1]))
        self._age(passed_s, predicted)
        value = np.nan_to_num(converted["value_cpm"].astype(np.float64)) / 1000
        if inputs.objective == "conversions":
            seen = (value >= 0).astype(np.float64)
        else:
            seen = value.clip(0)
            self.refunded += float((seen - value).sum())

        has_begun = bool(self.seen.any())
        self.reporting_s += passed_s * has_begun
        self.silent_s = 0.0 if seen.any() else self.silent_s + passed_s
        if seen.any() or (has_begun and self.silent_s > _LONGEST_SILENCE_S):
            (self.due if has_begun else self.due_before)[:] += self.due_since
            self.due_since[:] = 0
        band = delays.band_of(converted["delay_s"].astype(np.float64), self.window_s)
        self.seen += np.bincount(band, seen, BANDS + 1)
        self.seen_squares += float(seen @ seen)
        if self.reporting_s < _FIRST_REPORT_S:
            self.first_seen += float(seen.sum())

    @property
    def correction(self) -> float:
        """Real results over predicted ones, once all have arrived. 1 until one is reported."""
        if (total := float(self.seen.sum())) < TINY:
            return 1.0
        grain = self.seen_squares / total + TINY  # in this unit, counts vary as Poisson's
        spreads = delays.spreads_within(self.window_s)
        missed = float(spreads.shares[0] @ self.due_before)
        counted = min(_MOST_MISSED * self.first_seen / (missed + TINY), 1)
        due = spreads.shares @ (self.due + counted * self.due_before) / grain + TINY  # by spread
        count, dated = total / grain, self.seen[:-1] / grain

        # The chance of what was seen, by trust and spread, with the ratio drawn from a gamma law.
        trust = np.array(_TRUSTS)[:, None]
        log_gammas = [[math.lgamma(n + count) - math.lgamma(n)] for n in _TRUSTS]
        fit = log_gammas + trust * np.log(trust) - (trust + count) * np.log(trust + due)
        fit += spreads.log_shares @ dated + self.seen[-1] / grain * np.log(due)
        weights = spreads.chance * np.exp(fit - fit.max())
        ratio = np.average((count + trust) / (due + trust), weights=weights)
        return float(np.clip(ratio * (1 - self.refunded / total), 1 / _FURTHEST, _FURTHEST))

    def _age(self, passed_s: float, predicted: float) -> None:
        for name in _FADING:
            setattr(self, name, faded(getattr(self, name), 0.0, passed_s / _MEMORY_S))
        before = delays.passed_by(np.append(self.age_s, 0), self.window_s)
        age_s = np.append(self.age_s + passed_s, passed_s / 2)
        amounts = np.append(self.predicted, predicted)
        self.due_since += amounts @ (delays.passed_by(age_s, self.window_s) - before)

        live = (amounts > 0) & (age_s < self.window_s)
        age_s, amounts = age_s[live], amounts[live]
        # Cohorts of nearly one age are joined, so there are never more than about a hundred.
        close = np.flatnonzero(-np.diff(age_s) < _COHORT_WIDTH * (age_s[1:] + delays.SOON_S))
        if len(close):
            pair = slice(close[-1], close[-1] + 2)
            age_s[pair], amounts[pair] = (
                np.average(age_s[pair], weights=amounts[pair]),
                amounts[pair].sum(),
            )
            age_s, amounts = np.delete(age_s, close[-1]), np.delete(amounts, close[-1])
        self.age_s, self.predicted = age_s, amounts
