"""Traffic that comes in sends, as a newsletter's does: a busy day, and then days of little."""

from dataclasses import dataclass, field

import numpy as np

from pacing_core.pacing.gaps import runs
from pacing_core.pacing.inputs import DAY_S, PacingInputs
from pacing_core.pacing.levels import Floats, Indices
from pacing_core.pacing.stats import faded

_DAYS = 22  # three weekly sends, and today
_BUSY = 0.25  # of the busiest day
_LEAST_REQUESTS = 50  # of a send
_LONGEST_DAYS = 2  # a send may run past midnight
_SURE = 0.8  # of the smallest earlier send: what this one can be counted on for
_LATEST_S = 1800


@dataclass(eq=False)
class Sends:
    """Requests by day. Only sends that are sure to come count, so that delivery ends in time."""

    day: int = 0
    by_day: Floats = field(default_factory=lambda: np.zeros(_DAYS))  # that day is last
    latest: float = 0.0  # requests of about the last half hour

    def observe(self, requests: float, inputs: PacingInputs, from_s: float) -> None:
        passed = min(max(inputs.day - self.day, 0), _DAYS)
        self.day, self.by_day = inputs.day, np.append(self.by_day[passed:], np.zeros(passed))
        if (passed and not inputs.was_open) or not inputs.period.week.is_whole:
            self.by_day[:] = 0  # days that were closed look quiet too
        self.by_day[-1] += requests
        self.latest = faded(self.latest, requests, max(inputs.now_s - from_s, 0) / _LATEST_S)

    @property
    def spacing_days(self) -> int:
        """The longest time from one send to the next; 0 unless traffic comes in sends."""
        return int(np.diff(self._starts, append=_DAYS - 1).max()) if len(self._starts) else 0

    def requests_until(self, now_s: float, end_s: float) -> float:
        """The rest of this send, and the later ones. Any quiet day may be a send's."""
        starts = self._starts
        sizes = np.add.reduceat(self.by_day, starts)[:-1]
        days_in = _DAYS - 1 - int(starts[-1])
        days_in *= days_in < _LONGEST_DAYS
        rest = max(_SURE * sizes.min() - self.by_day[-1 - days_in :].sum(), self.latest)
        later = ((end_s - now_s) // DAY_S + days_in) // self.spacing_days
        return float(rest + later * sizes.mean())

    @property
    def _starts(self) -> Indices:
        """The day on which each send began; none unless there were two."""
        starts, lengths = runs(self.by_day > _BUSY * self.by_day.max())
        is_pattern = len(starts) > 1 and lengths.max() <= _LONGEST_DAYS
        return starts if is_pattern and self.by_day.max() >= _LEAST_REQUESTS else starts[:0]
