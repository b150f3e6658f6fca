"""Where a budget stands in its calendar: the day, the period, the limits, and whether it is open.

Pure functions of the settings and the time.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from pacing_core.calendar import day_of, day_start_s, period_between
from pacing_core.day_share import first_day_share
from pacing_core.pacing.inputs import Period
from pacing_core.pacing.levels import Floats
from pacing_core.pacing.plan import Plan, expected_traffic
from service.budgets.settings import CampaignSettings
from service.budgets.windows import BudgetName, Spend, window_of
from service.ledger.records import Limit
from service.ledger.statuses import BidStatus

_INSTANT_S = 0.001
_next_span = lru_cache(maxsize=256)(Period.next_span)  # a fleet shares a few calendars

DayWeights = Callable[[Plan | None, Period], Floats]


@dataclass(frozen=True)
class Day:
    """The ledger's day. Its ordinal never decreases, so no date gets its budget twice."""

    ordinal: int
    start_s: float
    end_s: float
    timezone: str


@dataclass(frozen=True)
class Allowance:
    """What a budget may spend from now on, and until when that holds."""

    day: Day
    # The day whose budget is shown: another only before the first day or after the last.
    shown_day: Day
    day_limit_nanos: int | None  # None unless it is paced by the day
    closed: BidStatus | None
    valid_until_s: float | None  # None is for ever
    provisional: bool = False  # worked out ahead of its time, from spend that was not final
    set_by: BudgetName | None = None  # the budget that the day's limit comes from

    @property
    def is_share(self) -> bool:
        """Whether the day's limit is pacer's share of a longer budget, and not the user's own."""
        return self.day_limit_nanos is not None and self.set_by != "daily_budget"

    def limits(self, settings: CampaignSettings) -> list[Limit]:
        day, amounts = self.day.ordinal, settings.budgets_nanos
        limits = [Limit(*window_of(name, day), nanos) for name, nanos in amounts.items()]
        if self.day_limit_nanos not in (None, amounts.get("daily_budget")):
            limits.append(Limit(day, day, self.day_limit_nanos or 0, self.is_share))
        return limits

    def period(self, settings: CampaignSettings) -> Period:
        if settings.is_paced and not settings.is_paced_by_day:
            return settings.period_within(settings.start_s, settings.end_s)
        return settings.period_within(self.shown_day.start_s, self.shown_day.end_s)


class _Share(NamedTuple):
    """A day's limit, and the budget that sets it."""

    nanos: int | None
    set_by: BudgetName | None


class _Opening(NamedTuple):
    """Why no bid can be made now, if so, and until when that answer holds."""

    closed: BidStatus | None
    until_s: float | None


def allowance_at(
    now_s: float,
    settings: CampaignSettings,
    plan: Plan | None,
    before: Allowance | None,
    spend: Spend,
    edited: bool = False,
    day_weights: DayWeights = expected_traffic,
) -> Allowance:
    last_s = settings.end_s - _INSTANT_S
    day = _running_day(before.day if before else None, settings.timezone, min(now_s, last_s))
    shown = day
    if settings.start_s >= day.end_s:
        shown = _calendar_day(settings.start_s, settings.timezone)
    elif last_s < day.start_s:
        shown = _calendar_day(last_s, settings.timezone)

    if before and (before.shown_day.ordinal != shown.ordinal or before.provisional):
        before = None
    if not settings.is_paced_by_day:
        share = _Share(None, None)
    elif before and not edited:
        share = _Share(before.day_limit_nanos, before.set_by)
    else:
        had_nanos = before.day_limit_nanos if before and shown == day else 0
        share = _day_share(settings, plan, shown, spend, now_s, had_nanos, day_weights)
    opening = _opening(settings, day, now_s)
    return Allowance(day, shown, share.nanos, opening.closed, opening.until_s, set_by=share.set_by)


def _calendar_day(at_s: float, timezone: str) -> Day:
    zone = ZoneInfo(timezone)
    ordinal = day_of(at_s, zone)
    return Day(ordinal, day_start_s(ordinal, zone), day_start_s(ordinal + 1, zone), timezone)


def _running_day(day: Day | None, timezone: str, now_s: float) -> Day:
    if day is None:
        return _calendar_day(now_s, timezone)
    if now_s >= day.end_s:
        today = _calendar_day(now_s, day.timezone)
        day = replace(today, start_s=max(today.start_s, day.end_s))
    if day.timezone != timezone:
        # The day keeps its date and its spend, and ends when that date ends in the new zone.
        # If it has ended there already, the day runs on to the next midnight.
        zone = ZoneInfo(timezone)
        end_s = day_start_s(max(day.ordinal, day_of(now_s, zone)) + 1, zone)
        day = replace(day, end_s=end_s, timezone=timezone)
    return day


def _day_share(
    settings: CampaignSettings,
    plan: Plan | None,
    day: Day,
    spend: Spend,
    now_s: float,
    had_nanos: int | None,
    day_weights: DayWeights,
) -> _Share:
    """The least that any budget allows the day. `had_nanos` is its limit before an edit."""
    plan = plan if plan and plan.fit == "clock" else None
    budgets, spent_nanos = settings.budgets_nanos, spend.by_day.get(day.ordinal, 0)
    cap_nanos = _daily_cap(settings, plan, day) if "daily_budget" in budgets else None

    def share_of(left_nanos: int, from_s: float, until_s: float) -> int:
        """For the rest of the day from `from_s`, of money that must last until `until_s`."""
        most_nanos = max(min(left_nanos, left_nanos if cap_nanos is None else cap_nanos), 0)
        rest = settings.period_within(from_s, until_s)
        if _next_span(rest, day.end_s) is None:
            return most_nanos
        traffic = day_weights(plan, rest)
        return min(
            most_nanos, round(first_day_share(left_nanos, most_nanos, rest, traffic, day.end_s))
        )

    shares: dict[BudgetName, int] = {} if cap_nanos is None else {"daily_budget": cap_nanos}
    for name, budget_nanos in budgets.items():
        if name == "daily_budget" or (name == "total_budget" and not settings.end):
            continue  # a lifetime cap is not shared out
        window = window_of(name, day.ordinal)
        is_total = name == "total_budget"
        until_s = settings.end_s if is_total else day_start_s(window.last_day + 1, settings.zone)
        left_nanos = budget_nanos - spend.within(window)
        shares[name] = share_of(left_nanos + spent_nanos, day.start_s, until_s)
        if had_nanos is None or shares[name] < had_nanos:
            # A cut may leave the day's share below what the day has spent. It then keeps serving
            # from what is left, but never beyond the limit it had.
            rest_nanos = spent_nanos + share_of(left_nanos, now_s, until_s)
            shares[name] = max(shares[name], min(rest_nanos, had_nanos or rest_nanos))
    tightest = min(shares, key=shares.__getitem__)
    return _Share(shares[tightest], tightest)


def _daily_cap(settings: CampaignSettings, plan: Plan | None, day: Day) -> int:
    """The daily budget or, on a first day that is prorated, its share by expected traffic."""
    cap_nanos, start_s, end_s = settings.budgets_nanos["daily_budget"], day.start_s, day.end_s
    if not (settings.prorate_first_day and start_s < settings.start_s < end_s):
        return cap_nanos
    whole, rest = (
        expected_traffic(
            plan, period_between(from_s, end_s, settings.zone, settings.active_hours)
        ).sum()
        for from_s in (start_s, settings.start_s)
    )
    return round(cap_nanos * rest / whole) if whole else cap_nanos


def _opening(settings: CampaignSettings, day: Day, now_s: float) -> _Opening:
    if now_s >= settings.end_s:
        return _Opening(BidStatus.ENDED, None)
    until_s = min(day.end_s, settings.end_s)
    if settings.paused:
        return _Opening(BidStatus.PAUSED, until_s)
    if now_s < settings.start_s:
        return _Opening(BidStatus.NOT_STARTED, min(until_s, settings.start_s))
    if not settings.dayparts:
        return _Opening(None, until_s)
    today = settings.period_within(day.start_s, day.end_s)
    span = _next_span(today, now_s)
    if span is None or now_s < span.start_s:
        return _Opening(BidStatus.OUTSIDE_DAYPART, min(until_s, span.start_s) if span else until_s)
    return _Opening(None, span.end_s)
