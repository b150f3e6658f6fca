"""One policy on one trace, through the step that the service runs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from pacing_core.backtest.exchange import Exchange, Notices
from pacing_core.calendar import day_of, day_start_s, period_between
from pacing_core.money import NANOS_PER_UNIT
from pacing_core.pacing.inputs import (
    DEFAULT_POLICY,
    Auction,
    Delivery,
    PacingInputs,
    Period,
    PolicyName,
)
from pacing_core.pacing.levels import Floats
from pacing_core.pacing.plan import DayRecord, Plan, running_record
from pacing_core.pacing.step import step
from pacing_core.traces.trace import Trace

UTC = ZoneInfo("UTC")
PROMPT_NOTICES = Notices()
_NEAR_MIDNIGHT = 0.02  # of the trace's span


@dataclass(frozen=True)
class Result:
    utility: float
    spend: float
    wins: int
    # At each step.
    time_s: Floats
    spent: Floats
    mu: Floats
    state: bytes  # to go on with the next period
    records: list[DayRecord]


def period_of(trace: Trace, zone: ZoneInfo = UTC) -> Period:
    """The trace's own span, out to midnight at an end that is nearly there."""
    first_s, last_s = float(trace.time_s[0]), float(trace.time_s[-1])
    span_s = last_s - first_s
    start_s = day_start_s(day_of(first_s, zone), zone)
    end_s = day_start_s(day_of(last_s, zone) + 1, zone)
    if first_s - start_s > _NEAR_MIDNIGHT * span_s:
        start_s = first_s
    if end_s - last_s > _NEAR_MIDNIGHT * span_s:
        end_s = last_s + max(span_s / len(trace), 1e-3)
    return period_between(start_s, end_s, zone)


def replay(
    live: Trace,
    budget: float,
    *,
    plan: Plan | None = None,
    policy: PolicyName = DEFAULT_POLICY,
    auction: Auction = "second_price",
    period: Period | None = None,
    zone: ZoneInfo = UTC,
    delivery: Delivery = "optimal",
    min_spend: float = 0.0,
    max_bid_cpm: float | None = None,
    hold_s: float = 60.0,
    notices: Notices = PROMPT_NOTICES,
    segments: NDArray[np.uint8] | None = None,
    state: bytes | None = None,
    seed: int = 0,
    on_progress: Callable[[float], None] | None = None,
) -> Result:
    """Auctions outside the period's spans are not bid on."""
    period = period or period_of(live, zone)
    active = period.is_active(live.time_s)
    if not active.all():
        live = Trace(live.time_s[active], live.value_cpm[active], live.price_cpm[active])
        segments = None if segments is None else segments[active]
    now_s = period.start_s
    inputs = PacingInputs(
        now_s, period, 0, budget, 0, 0, policy, auction, delivery, hold_s, min_spend, max_bid_cpm
    )
    exchange = Exchange(live, inputs, notices, seed, segments)
    path, records = [], []
    while True:
        spent, held = exchange.spent / NANOS_PER_UNIT, exchange.held / NANOS_PER_UNIT
        day = day_of(min(now_s, period.end_s - 1e-3), zone)
        now = replace(inputs, now_s=now_s, day=day, spent=spent, held=held)
        stepped = step(state, now, plan, exchange.drain())
        state = stepped.state
        path.append((now_s, spent, stepped.rule.mu))
        records += [stepped.record] if stepped.record else []
        if on_progress:
            on_progress((now_s - period.start_s) / (period.end_s - period.start_s))
        if now_s >= period.end_s:
            break
        now_s = exchange.run(stepped, min(stepped.next_step_s, period.end_s))
    exchange.settle_all()
    records += [today] if (today := running_record(state)) else []
    spend = exchange.spent / NANOS_PER_UNIT
    utility = float(exchange.value_won_cpm) / 1000 - spend
    time_s, spent_so_far, mu = np.array(path).T
    return Result(utility, spend, exchange.wins, time_s, spent_so_far, mu, state, records)
