"""What an account's step knows of its campaigns: a small summary that each one's commit leaves."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
from pydantic_core import from_json, to_json

from pacing_core.calendar import Daypart, day_of
from pacing_core.money import NANOS_PER_UNIT
from pacing_core.pacing.control.account import Demand, Schedule
from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.plan import expected_traffic
from service.budgets.settings import CampaignSettings
from service.budgets.windows import BudgetName, Spend, Window, window_of


def member_summary(settings: CampaignSettings, spend: Spend, day: int) -> bytes:
    """It stays true until the campaign is edited or spends, also on later days."""
    limits = [
        (name, nanos, spend.within(window_of(name, day)))
        for name, nanos in settings.budgets_nanos.items()
    ]
    times = settings.start_s, settings.end_s, settings.timezone, settings.active_hours
    return to_json([*times, settings.paused, day, limits])


def demands_of(summaries: Sequence[bytes], inputs: PacingInputs) -> list[Demand]:
    """In the rest of the account's period, by schedule. A paused campaign has only its hours."""
    start_s, end_s = inputs.period.start_s, inputs.period.end_s
    from_s = min(max(inputs.now_s, start_s), end_s)
    amounts: dict[Schedule, list[float]] = defaultdict(list)
    for summary in summaries:
        own_start_s, own_end_s, timezone, hours, is_paused, day, limits = from_json(summary)
        if own_end_s <= start_s:
            continue
        hours = tuple(Daypart(*part) for part in hours)
        rest = Schedule(own_start_s, own_end_s, ZoneInfo(timezone), hours).within(from_s, end_s)
        most_nanos = []
        for name, budget_nanos, spent_nanos in limits:
            windows = _windows(name, rest)
            used_nanos = min(spent_nanos, budget_nanos) * (window_of(name, day) in windows)
            most_nanos.append(budget_nanos * len(windows) - used_nanos)
        amounts[rest].append(0 if is_paused else min(most_nanos) / NANOS_PER_UNIT)
    return [Demand(*demand) for demand in amounts.items()]


@lru_cache(maxsize=256)
def _windows(budget: BudgetName, schedule: Schedule) -> frozenset[Window]:
    """Those of that budget in which the schedule has active time."""
    first_day = day_of(schedule.start_s, schedule.zone)
    days = (first_day + np.flatnonzero(expected_traffic(None, schedule.period) > 0)).tolist()
    return frozenset(window_of(budget, day) for day in days)
