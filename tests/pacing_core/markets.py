"""Seeded days of auctions for the pacing and backtest tests."""

from dataclasses import replace

import numpy as np

from benchmarks.markets import hours as hours
from benchmarks.markets import joined as joined
from benchmarks.markets import only as only
from pacing_core.backtest.optimum import hindsight_optimum
from pacing_core.backtest.replay import UTC, replay
from pacing_core.pacing.plan import plan_from_trace
from pacing_core.traces.trace import Trace
from service.demo.traffic import MIDNIGHT_S, simulate_day

BUDGET = 1.5  # about an eighth of what unshaded bids spend on a day


def day(seed, days_later=0, auctions=10_000):
    trace = simulate_day(np.random.default_rng(seed), auctions)
    return replace(trace, time_s=trace.time_s + days_later * 86_400)


def trace_of(seconds, values, prices):
    columns = np.broadcast_arrays(np.add(seconds, MIDNIGHT_S), values, prices)
    return Trace(*(column.astype(float) for column in columns))


def repriced(trace, factor):
    return replace(trace, price_cpm=trace.price_cpm * factor)


def planned(trace, fit="clock"):
    return plan_from_trace(trace, fit, UTC)


def share(live, budget=BUDGET, **options):
    """Of the hindsight optimum. Fails if the budget is passed."""
    result = replay(live, budget, **options)
    assert result.spend <= budget
    return result.utility / hindsight_optimum(live, budget, options.get("auction", "second_price"))


def spent_by(result, *at_hours):
    return np.interp(result.time_s[0] + np.array(at_hours) * 3600, result.time_s, result.spent)


HISTORY, LIVE = day(1, days_later=-7), day(2)
PLAN = planned(HISTORY)
