"""The calendar windows that budgets cover: a day, a week from Monday, a month, or all days."""

import calendar
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Literal, NamedTuple

from service.ledger.records import ALL_DAYS

# The names of the settings, from the shortest window to the longest.
BudgetName = Literal["daily_budget", "weekly_budget", "monthly_budget", "total_budget"]


class Window(NamedTuple):
    """A run of local dates, by their ordinals."""

    first_day: int
    last_day: int


def window_of(budget: BudgetName, day: int) -> Window:
    """The one of that budget's windows that has the day."""
    when = date.fromordinal(day)
    if budget == "weekly_budget":
        return Window(day - when.weekday(), day - when.weekday() + 6)
    if budget == "monthly_budget":
        return Window(
            day - when.day + 1, day - when.day + calendar.monthrange(when.year, when.month)[1]
        )
    return Window(day, day) if budget == "daily_budget" else Window(*ALL_DAYS)


@dataclass(frozen=True)
class Spend:
    """What a ledger has booked."""

    total_nanos: int = 0
    by_day: Mapping[int, int] = field(default_factory=dict)  # for the last month

    def within(self, window: Window) -> int:
        if window == ALL_DAYS:
            return self.total_nanos
        return sum(
            n for day, n in self.by_day.items() if window.first_day <= day <= window.last_day
        )
