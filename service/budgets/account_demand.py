"""Fits an account's pacing to when, and how much, its campaigns can spend."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pacing_core.calendar import Daypart, day_of, period_between
from pacing_core.money import NANOS_PER_UNIT
from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.plan import Plan, expected_traffic
from pacing_core.period import Period
from service.budgets.settings import CampaignSettings
from service.budgets.snapshot import Snapshot
from service.budgets.windows import window_of


class _Demand(NamedTuple):
    """The most that one campaign can spend in the rest of the account's period, and when."""

    amount: float
    period: Period
    timezone: str


def fitted_to_members(
    inputs: PacingInputs, account: CampaignSettings, plan: Plan | None, members: Sequence[Snapshot]
) -> PacingInputs:
    """The account's policy expects its traffic to go on as now until its period ends.

    So its period is cut to the hours in which some campaign runs. And where those that run now
    must spend sooner than the others, it is told of more money, in proportion.
    """
    start_s, end_s = inputs.period.start_s, inputs.period.end_s
    from_s, left = min(max(inputs.now_s, start_s), end_s), inputs.budget - inputs.spent
    members = [m for m in members if m.exists and m.settings.end_s > start_s]
    if not members:
        return replace(inputs, delivery="asap")
    hours = _common_hours(account, [member.settings for member in members])
    end_s = max(min(end_s, max(member.settings.end_s for member in members)), start_s)
    inputs = replace(inputs, period=period_between(start_s, end_s, account.zone, hours))
    demands = [_demand(member, from_s, end_s) for member in members if not member.settings.paused]
    if left <= 0:
        return inputs
    if sum(demand.amount for demand in demands) <= left:
        return replace(inputs, delivery="asap")

    rest = period_between(from_s, end_s, account.zone, hours)
    clock_plan = plan if plan and plan.fit == "clock" else None
    hurry: dict[tuple[int, str], float] = {}  # most campaigns share their period
    wanted = hurried = 0.0
    for amount, period, timezone in demands:
        wanted += min(amount, left)
        if (span := period.next_span(from_s)) and span.start_s <= from_s:
            if (id(period), timezone) not in hurry:
                usable = clock_plan if timezone == account.timezone else None
                whole, own = (expected_traffic(usable, p).sum() for p in (rest, period))
                hurry[id(period), timezone] = float(whole / own) if own > 0 else 1.0
            hurried += min(amount, left) * hurry[id(period), timezone]
    return replace(inputs, budget=inputs.spent + left * (hurried / wanted or 1.0))


def _common_hours(
    account: CampaignSettings, campaigns: list[CampaignSettings]
) -> tuple[Daypart, ...]:
    """Those in which any campaign is active. None means every hour."""
    if all(own.dayparts and own.timezone == account.timezone for own in campaigns):
        return tuple(sorted({part for own in campaigns for part in own.active_hours}))
    return ()


def _demand(campaign: Snapshot, from_s: float, end_s: float) -> _Demand:
    settings, spend, amounts = campaign.settings, campaign.spend, []
    period = settings.period_within(from_s, end_s)
    first_day = day_of(period.start_s, settings.zone)
    days = (first_day + np.flatnonzero(expected_traffic(None, period) > 0)).tolist()
    for name, budget_nanos in settings.budgets_nanos.items():
        windows = {window_of(name, day) for day in (days[:1] if name == "total_budget" else days)}
        amounts.append(sum(max(budget_nanos - spend.within(window), 0) for window in windows))
    return _Demand(min(amounts) / NANOS_PER_UNIT, period, settings.timezone)
