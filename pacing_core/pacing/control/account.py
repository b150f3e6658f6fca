"""Fits an account's pacing to when, and how much, its campaigns can spend."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple
from zoneinfo import ZoneInfo

from pacing_core.calendar import Daypart, period_between
from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.plan import Plan, expected_traffic
from pacing_core.period import Period


class Schedule(NamedTuple):
    """When a campaign may bid."""

    start_s: float
    end_s: float
    zone: ZoneInfo
    hours: tuple[Daypart, ...]  # none is every hour

    def within(self, start_s: float, end_s: float) -> "Schedule":
        start_s = max(start_s, self.start_s)
        return Schedule(start_s, max(min(end_s, self.end_s), start_s), self.zone, self.hours)

    @property
    def period(self) -> Period:
        return period_between(*self)


class Demand(NamedTuple):
    """Campaigns of one schedule, and the most that each can spend in the account's period."""

    schedule: Schedule
    amounts: Sequence[float]


def fitted_to_demand(
    inputs: PacingInputs, zone: ZoneInfo, plan: Plan | None, demands: Sequence[Demand]
) -> PacingInputs:
    """The account's policy expects its traffic to go on as now until its period ends.

    So its period is cut to the hours in which some campaign runs. And where those that run now
    must spend sooner than the others, it is told of more money, in proportion.
    """
    if not demands:
        return replace(inputs, delivery="asap")
    schedules, hours = [demand.schedule for demand in demands], set[Daypart]()
    if all(own.hours and own.zone == zone for own in schedules):
        hours = {part for own in schedules for part in own.hours}
    last_s = min(inputs.period.end_s, max(own.end_s for own in schedules))
    whole = Schedule(inputs.period.start_s, last_s, zone, tuple(sorted(hours)))
    inputs, left = replace(inputs, period=whole.period), inputs.budget - inputs.spent
    if left <= 0:
        return inputs
    if sum(sum(demand.amounts) for demand in demands) <= left:
        return replace(inputs, delivery="asap")

    rest = whole.within(min(inputs.now_s, last_s), last_s)
    wanted = hurried = 0.0
    for schedule, amounts in demands:
        amount = sum(min(amount, left) for amount in amounts)
        wanted += amount
        own = schedule.within(rest.start_s, last_s).period
        if amount and (span := own.next_span(rest.start_s)) and span.start_s <= rest.start_s:
            usable = plan if plan and plan.fit == "clock" and schedule.zone == zone else None
            in_all, in_own = (expected_traffic(usable, p).sum() for p in (rest.period, own))
            hurried += amount * (float(in_all / in_own) if in_own > 0 else 1.0)
    return replace(inputs, budget=inputs.spent + left * (hurried / wanted or 1.0))
