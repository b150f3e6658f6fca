"""How far the caller's predictions are from the conversions that arrive, allowing for delay.

Amounts are in the objective's unit: conversions, or their value.
"""

from dataclasses import dataclass, field

import numpy as np

from pacing_core.pacing.inputs import DAY_S
from pacing_core.pacing.levels import TINY, Floats
from pacing_core.pacing.stats import faded

# Bands of delay, and the share of conversions that each is assumed to have until they show theirs.
DELAYS_S = np.array([0, 3600, DAY_S, 7 * DAY_S, 30 * DAY_S])
DELAY_SHARES = np.array([0.39, 0.13, 0.22, 0.26])
_BANDS = len(DELAY_SHARES)
_SOON_S = 300  # within a band, conversions are spread evenly over ln(this + delay)

_MEMORY_S = 14 * DAY_S
_TRUST = 10  # conversions that the predictions count for
_BAND_TRUST = 5
_BY_CHANCE = 12  # the χ² of the bands that the assumed delays pass 99 times in 100
_LONGEST_SILENCE_S = 1.5 * DAY_S  # so that a daily upload is not taken for a drought
_FIRST_REPORT_S = 3600
_MOST_MISSED = 3  # by the first report: beyond that, nobody was reporting yet
_FURTHEST = 20  # the largest correction, either way
_COHORT_WIDTH = 0.1  # of its age


@dataclass(eq=False)
class Conversions:
    """Predictions by age, and the conversions due and seen in each band of delay."""

    # By cohort of wins, oldest first.
    age_s: Floats = field(default_factory=lambda: np.zeros(0))
    predicted: Floats = field(default_factory=lambda: np.zeros(0))
    # By band, and last those of unknown delay.
    seen: Floats = field(default_factory=lambda: np.zeros(_BANDS + 1))
    due: Floats = field(default_factory=lambda: np.zeros(_BANDS))  # as of the last report
    due_since: Floats = field(default_factory=lambda: np.zeros(_BANDS))
    due_before: Floats = field(default_factory=lambda: np.zeros(_BANDS))  # the first report
    first_seen: float = 0.0  # in that report
    seen_squares: float = 0.0
    reporting_s: float = 0.0  # since the first report
    silent_s: float = 0.0  # since the last

    def observe(self, passed_s: float, predicted: float, seen: Floats, delay_s: Floats) -> None:
        """Takes what was bought and each conversion reported in that time. NaN is no delay told."""
        self._age(passed_s, predicted)
        has_begun = self.seen.any()
        self.reporting_s += passed_s * has_begun
        self.silent_s = 0.0 if seen.any() else self.silent_s + passed_s
        if seen.any() or (has_begun and self.silent_s > _LONGEST_SILENCE_S):
            (self.due if has_begun else self.due_before)[:] += self.due_since
            self.due_since[:] = 0
        band = np.where(np.isnan(delay_s), _BANDS, DELAYS_S[1:-1].searchsorted(delay_s))
        self.seen += np.bincount(band, seen, _BANDS + 1)
        self.seen_squares += float(seen @ seen)
        if self.reporting_s < _FIRST_REPORT_S:
            self.first_seen += float(seen.sum())

    @property
    def correction(self) -> float:
        """Real results over predicted ones, once all have arrived. 1 until one is reported."""
        if not (total := float(self.seen.sum())):
            return 1.0
        grain = self.seen_squares / total + TINY
        counted = min(_MOST_MISSED * self.first_seen / (self.due_before.sum() + TINY), 1)
        due = self.due + counted * self.due_before + TINY
        seen = self.seen[:-1] + self.seen[-1] * due / due.sum()
        ratio = pooled = (total + _TRUST * grain) / (due.sum() + _TRUST * grain)
        # A band that has had little time is taken to be like the one before it.
        by_band = 0.0
        for share, band_seen, band_due in zip(DELAY_SHARES, seen, due, strict=True):
            ratio = (band_seen + _BAND_TRUST * grain * ratio) / (band_due + _BAND_TRUST * grain)
            by_band += share * ratio
        even = due * total / due.sum()
        misfit = ((seen - even) ** 2 / (grain * (even + grain))).sum()
        own_delays = max(1 - _BY_CHANCE / (misfit + TINY), 0)
        return float(np.clip(pooled + own_delays * (by_band - pooled), 1 / _FURTHEST, _FURTHEST))

    def _age(self, passed_s: float, predicted: float) -> None:
        for name in ("seen", "due", "due_since", "due_before", "first_seen", "seen_squares"):
            setattr(self, name, faded(getattr(self, name), 0.0, passed_s / _MEMORY_S))
        before = _arrived(np.append(self.age_s, 0))
        age_s = np.append(self.age_s + passed_s, passed_s / 2)
        amounts = np.append(self.predicted, predicted)
        self.due_since += amounts @ (_arrived(age_s) - before)

        live = (amounts > 0) & (age_s < DELAYS_S[-1])
        age_s, amounts = age_s[live], amounts[live]
        # Cohorts of nearly one age are joined, so there are never more than about a hundred.
        close = np.flatnonzero(-np.diff(age_s) < _COHORT_WIDTH * (age_s[1:] + _SOON_S))
        if len(close):
            pair = slice(close[-1], close[-1] + 2)
            age_s[pair], amounts[pair] = (
                np.average(age_s[pair], weights=amounts[pair]),
                amounts[pair].sum(),
            )
            age_s, amounts = np.delete(age_s, close[-1]), np.delete(amounts, close[-1])
        self.age_s, self.predicted = age_s, amounts


def _arrived(age_s: Floats) -> Floats:
    """By age and band: the share of all conversions that has come."""
    bands = np.interp(np.log(age_s + _SOON_S), np.log(DELAYS_S + _SOON_S), np.arange(_BANDS + 1))
    shares: Floats = (bands[:, None] - np.arange(_BANDS)).clip(0, 1) * DELAY_SHARES
    return shares
