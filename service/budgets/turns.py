"""The allowances that a ledger turns to by itself: at midnights, dayparts, a start and an end."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from service.budgets.allowance import Allowance, DayWeights, allowance_at
from service.budgets.settings import CampaignSettings
from service.budgets.snapshot import ALLOWANCE_JSON
from service.budgets.stored_plans import plan_for
from service.budgets.windows import Spend
from service.ledger.ledger import pack_limits
from service.ledger.records import TURN, Turn

MOST_TURNS = 128


def coming_turns(
    settings: CampaignSettings,
    allowance: Allowance,
    stored: Mapping[str, bytes],
    spend: Spend,
    day_weights: DayWeights,
    days_ahead: int,
) -> list[Allowance]:
    """As they will be if nothing more is spent. A later day's first step puts its share right."""
    today = allowance.day.ordinal
    turns: list[Allowance] = []
    while (at_s := allowance.valid_until_s) is not None and len(turns) < MOST_TURNS:
        day = allowance.day.ordinal + (at_s >= allowance.day.end_s)
        if day > today + days_ahead:
            break
        plan = plan_for(stored, day)
        allowance = allowance_at(at_s, settings, plan, allowance, spend, day_weights=day_weights)
        is_today = allowance.day.ordinal == today
        turns.append(allowance if is_today else replace(allowance, provisional=True))
    return turns


def pack_turns(settings: CampaignSettings, turns: Sequence[Allowance]) -> bytes:
    parts: list[bytes] = []
    for turn in turns:
        limits, allowance = pack_limits(turn.limits(settings)), ALLOWANCE_JSON.dump_json(turn)
        until_ms = (turn.valid_until_s or math.inf) * 1000
        sizes = len(limits), len(allowance)
        head = Turn(until_ms, turn.closed or 0, turn.day.ordinal, *sizes, turn.is_share)
        parts += TURN.pack(head), limits, allowance
    return b"".join(parts)
