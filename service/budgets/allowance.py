"""Where a budget stands in its calendar: the day, the period, the limits, and whether it is open.

Pure functions of the settings and the time.
"""

from dataclasses import dataclass, replace
from decimal import Decimal
from zoneinfo import ZoneInfo

from pacing_core.calendar import day_of, day_start_s, period_between
from pacing_core.day_share import first_day_share
from pacing_core.money import amount_to_nanos
from pacing_core.pacing.inputs import Period
from pacing_core.pacing.plan import Plan, expected_traffic
from service.budgets.settings import CampaignSettings
from service.ledger.records import ALL_DAYS, Limit
from service.ledger.statuses import BidStatus

_INSTANT_S = 0.001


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
    day_limit_nanos: int | None  # None is no limit
    total_limit_nanos: int | None
    closed: BidStatus | None
    valid_until_s: float | None  # None is for ever
    provisional: bool = False  # worked out ahead of its time, from spend that was not final

    @property
    def limits(self) -> list[Limit]:
        today = self.day.ordinal
        amounts = {(today, today): self.day_limit_nanos, ALL_DAYS: self.total_limit_nanos}
        return [Limit(*days, nanos) for days, nanos in amounts.items() if nanos is not None]

    def period(self, settings: CampaignSettings) -> Period:
        if settings.daily_budget is None:
            return settings.period_within(settings.start_s, settings.end_s)
        return settings.period_within(self.shown_day.start_s, self.shown_day.end_s)


@dataclass(frozen=True)
class Spend:
    """What a ledger has booked."""

    total_nanos: int = 0
    day_nanos: int = 0  # on the day of the allowance that was read with it


def allowance_at(
    now_s: float,
    settings: CampaignSettings,
    plan: Plan | None,
    before: Allowance | None,
    spend: Spend,
    edited: bool = False,
) -> Allowance:
    last_s = settings.end_s - _INSTANT_S
    day = _running_day(before.day if before else None, settings.timezone, min(now_s, last_s))
    shown = day
    if settings.start_s >= day.end_s:
        shown = _calendar_day(settings.start_s, settings.timezone)
    elif last_s < day.start_s:
        shown = _calendar_day(last_s, settings.timezone)

    if before and before.day.ordinal != day.ordinal:
        spend = replace(spend, day_nanos=0)
    settled = before and before.shown_day.ordinal == shown.ordinal and not before.provisional
    day_limit: int | None
    if settings.daily_budget is None:
        day_limit = None
    elif before and settled and not edited:
        day_limit = before.day_limit_nanos
    else:
        earlier_nanos = spend.total_nanos - (spend.day_nanos if shown == day else 0)
        day_limit = _day_limit(settings, plan, shown.start_s, shown.end_s, earlier_nanos)
        if before and settled and shown == day and settings.total_budget is not None:
            # A cut may leave the day's share below what the day has spent. It then keeps serving
            # from what is left, but never beyond the limit it had.
            rest = spend.day_nanos + _day_limit(settings, plan, now_s, day.end_s, spend.total_nanos)
            had = rest if before.day_limit_nanos is None else before.day_limit_nanos
            kept = min(rest, had, _daily_cap(settings, plan, shown.start_s, shown.end_s))
            day_limit = max(day_limit, kept)
    closed, valid_until_s = _closed_until(settings, day, now_s)
    total_limit = None if settings.total_budget is None else amount_to_nanos(settings.total_budget)
    return Allowance(day, shown, day_limit, total_limit, closed, valid_until_s)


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


def _day_limit(
    settings: CampaignSettings, plan: Plan | None, from_s: float, end_s: float, spent_nanos: int
) -> int:
    """The daily budget or, with a total too, the share of what is left for `from_s` to `end_s`."""
    cap_nanos = _daily_cap(settings, plan, from_s, end_s)
    if settings.total_budget is None:
        return cap_nanos
    left_nanos = max(amount_to_nanos(settings.total_budget) - spent_nanos, 0)
    flight = settings.period_within(from_s, settings.end_s)
    if flight.next_span(end_s) is None:
        return min(cap_nanos, left_nanos)
    traffic = expected_traffic(plan if plan and plan.fit == "clock" else None, flight)
    return min(cap_nanos, round(first_day_share(left_nanos, cap_nanos, flight, traffic, end_s)))


def _daily_cap(settings: CampaignSettings, plan: Plan | None, start_s: float, end_s: float) -> int:
    """The daily budget or, on a first day that is prorated, its share by expected traffic."""
    cap_nanos = amount_to_nanos(settings.daily_budget or Decimal(0))
    if not (settings.prorate_first_day and start_s < settings.start_s < end_s):
        return cap_nanos
    plan = plan if plan and plan.fit == "clock" else None
    whole, rest = (
        expected_traffic(
            plan, period_between(from_s, end_s, settings.zone, settings.active_hours)
        ).sum()
        for from_s in (start_s, settings.start_s)
    )
    return round(cap_nanos * rest / whole) if whole else cap_nanos


def _closed_until(
    settings: CampaignSettings, day: Day, now_s: float
) -> tuple[BidStatus | None, float | None]:
    """Why no bid can be made now, if so, and until when that answer holds."""
    if now_s >= settings.end_s:
        return BidStatus.ENDED, None
    until_s = min(day.end_s, settings.end_s)
    if settings.paused:
        return BidStatus.PAUSED, until_s
    if now_s < settings.start_s:
        return BidStatus.NOT_STARTED, min(until_s, settings.start_s)
    if not settings.dayparts:
        return None, until_s
    today = settings.period_within(day.start_s, day.end_s)
    span = today.next_span(now_s)
    if span is None or now_s < span.start_s:
        return BidStatus.OUTSIDE_DAYPART, min(until_s, span.start_s) if span else until_s
    return None, span.end_s
