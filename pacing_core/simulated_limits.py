"""A daily and a weekly budget, as `Pacer` keeps them from day to day."""

import math
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from pacing_core.calendar import day_of, day_start_s, period_between
from pacing_core.day_share import first_day_share
from pacing_core.pacing.plan import Plan, expected_traffic
from pacing_core.period import Period


@dataclass
class SimulatedLimits:
    """Amounts are in units of the currency, and infinite where there is no such limit."""

    zone: ZoneInfo
    each_period: float
    weekly: float
    week_spent: float = 0.0  # before this period
    total_spent: float = 0.0

    @property
    def room(self) -> float:
        """The most that this period may spend."""
        return min(self.each_period, max(self.weekly - self.week_spent, 0))

    def share(self, period: Period, plan: Plan | None) -> float:
        """What this period should spend, so that a week's money follows its traffic."""
        if self.weekly == math.inf:
            return self.room
        end_s = day_start_s(self._monday(period.start_s) + 7, self.zone)
        week = period_between(period.start_s, end_s, self.zone)
        left, traffic = self.weekly - self.week_spent, expected_traffic(plan, week)
        return first_day_share(left, self.room, week, traffic, period.end_s)

    def close(self, period: Period, spent: float) -> None:
        is_same_week = self._monday(period.start_s) == self._monday(period.end_s)
        self.week_spent = self.week_spent + spent if is_same_week else 0.0
        self.total_spent += spent

    def _monday(self, at_s: float) -> int:
        """Its ordinal is 1 more than a multiple of 7."""
        day = day_of(at_s, self.zone)
        return day - (day - 1) % 7
