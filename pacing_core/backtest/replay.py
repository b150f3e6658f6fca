"""One policy on one trace, through the step that the service runs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from pacing_core.backtest.exchange import Exchange, Notices, Requests
from pacing_core.calendar import day_of, day_start_s, period_between
from pacing_core.pacer import Pacer
from pacing_core.pacing.inputs import (
    DEFAULT_POLICY,
    Auction,
    Delivery,
    Holds,
    Objective,
    PacingInputs,
    Period,
    PolicyName,
)
from pacing_core.pacing.levels import Floats
from pacing_core.pacing.outcomes import AuctionType
from pacing_core.pacing.plan import DayRecord, Plan
from pacing_core.period import Span
from pacing_core.traces.trace import Trace

UTC = ZoneInfo("UTC")
PROMPT_NOTICES = Notices()
_NEAR_MIDNIGHT = 0.02  # of the trace's span


@dataclass(frozen=True)
class Result:
    """What one policy bought on one trace."""

    value: float
    spend: float
    wins: int
    # At each step.
    time_s: Floats
    spent: Floats
    mu: Floats
    state: bytes  # to go on with the next period
    records: list[DayRecord]

    @property
    def utility(self) -> float:
        return self.value - self.spend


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
    holds: Holds = "full",
    objective: Objective = "profit",
    target_roas: float | None = None,
    state: bytes | None = None,
    **conditions: Any,
) -> Result:
    """Plays the trace to a new pacer with these settings. `conditions` are those of `play`."""
    period = period or period_of(live, zone)
    inputs = PacingInputs(
        now_s=period.start_s,
        period=period,
        day=0,
        budget=budget,
        spent=0,
        held=0,
        policy=policy,
        auction=auction,
        delivery=delivery,
        hold_s=hold_s,
        min_spend=min_spend,
        max_bid_cpm=max_bid_cpm,
        holds=holds,
        objective=objective,
        target_return=target_roas,
    )
    return play(Pacer.resuming(inputs, zone, plan, state), live, **conditions)


def play(
    pacer: Pacer,
    live: Trace,
    *,
    notices: Notices = PROMPT_NOTICES,
    segments: NDArray[np.uint8] | None = None,
    auctions: NDArray[np.uint8] | None = None,
    sent: NDArray[np.bool_] | None = None,
    pauses: Sequence[Span] = (),
    until_s: float = math.inf,
    seed: int = 0,
    on_progress: Callable[[float], None] | None = None,
) -> Result:
    """Runs the pacer on from where it stands, to `until_s` or the end of its period.

    The arrays are by row. Auctions outside the period's active time are not bid on.
    """
    inputs, period = pacer.inputs, pacer.inputs.period
    now_s, until_s = inputs.now_s, min(until_s, period.end_s)
    pause_edges_s = np.array(pauses, dtype=np.float64).ravel()
    asked = period.is_active(live.time_s) & (live.time_s >= now_s)
    asked &= pause_edges_s.searchsorted(live.time_s, side="right") % 2 == 0
    rows = slice(None) if asked.all() else asked
    own_auction = AuctionType[inputs.auction.upper()]
    requests = Requests(
        Trace(live.time_s[rows], live.value_cpm[rows], live.price_cpm[rows]),
        (np.zeros(len(live), np.uint8) if segments is None else segments)[rows],
        (np.full(len(live), own_auction, np.uint8) if auctions is None else auctions)[rows],
        (np.ones(len(live), np.bool_) if sent is None else sent)[rows],
    )
    ledger, spent_before = pacer.ledger, pacer.spent
    exchange, path, was_open = Exchange(requests, inputs, ledger, notices, seed), [], True
    while True:
        now = replace(ledger.told(inputs, now_s), open_bids=ledger.open_bids, was_open=was_open)
        stepped = pacer.advance(now, exchange.drain())
        path.append([now_s, now.spent, stepped.rule.mu])
        if on_progress:
            on_progress((now_s - period.start_s) / (period.end_s - period.start_s))
        if now_s >= until_s:
            break
        edges_passed = int(pause_edges_s.searchsorted(now_s, side="right"))
        was_open = edges_passed % 2 == 0
        due_s = min(stepped.next_step_s, until_s, *pause_edges_s[edges_passed:].tolist())
        now_s = exchange.run(stepped, due_s)
    exchange.settle_all()
    pacer.inputs = replace(pacer.inputs, spent=pacer.spent)
    time_s, spent, mu = np.array(path).T
    value, spend = float(exchange.value_won_cpm) / 1000, pacer.spent - spent_before
    return Result(value, spend, exchange.wins, time_s, spent, mu, stepped.state, pacer.records)
