"""How the cost of planning and of a backtest grows with the trace, and what one step costs."""

import argparse
import resource
import sys
import time
from dataclasses import replace

import numpy as np

from pacing_core.backtest.replay import UTC, period_of, replay
from pacing_core.pacing.inputs import Auction, PacingInputs
from pacing_core.pacing.outcomes import OUTCOME, AuctionType, OutcomeType
from pacing_core.pacing.plan import Plan, plan_from_trace
from pacing_core.pacing.step import step
from service.demo.traffic import simulate_day

BUDGET_PER_AUCTION = 1.5e-4
MAXRSS_PER_MB = 1e6 if sys.platform == "darwin" else 1e3


def scaling(rows: int) -> tuple[float, float]:
    trace = simulate_day(np.random.default_rng(0), rows)
    started = time.perf_counter()
    plan = plan_from_trace(trace, "clock", UTC)
    planned = time.perf_counter()
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / MAXRSS_PER_MB
    replay(trace, rows * BUDGET_PER_AUCTION, plan=plan)
    plan_s, replay_s = planned - started, time.perf_counter() - planned
    print(f"{rows:>11,} rows: plan {plan_s:.2f} s within {peak_mb:.0f} MB, replay {replay_s:.2f} s")
    return plan_s, replay_s


def step_cost(auction: Auction, repeats: int = 200) -> None:
    """At noon after a full day, with 100 new outcomes and the plan decoded each time."""
    trace, budget = simulate_day(np.random.default_rng(0), 30_000), 30_000 * BUDGET_PER_AUCTION
    plan, period = plan_from_trace(trace, "clock", UTC), period_of(trace)
    state = replay(trace, budget, plan=plan, auction=auction).state
    outcomes = np.zeros(100, OUTCOME)
    outcomes["bid_at_s"], outcomes["mu"] = period.start_s + 43_100, 3
    outcomes["value_cpm"], outcomes["bid_cpm"] = trace.value_cpm[:100], trace.value_cpm[:100] / 4
    won = outcomes["bid_cpm"] >= trace.price_cpm[:100]
    outcomes["weight"], outcomes["auction"] = 1, AuctionType[auction.upper()]
    outcomes["type"] = np.where(won, OutcomeType.WON, OutcomeType.LOST)
    outcomes["price_cpm"] = np.where(won, trace.price_cpm[:100], np.nan)
    noon = PacingInputs(period.start_s + 43_200, period, 0, budget, budget / 3, 0)
    stored, started = plan.to_bytes(), time.perf_counter()
    for _ in range(repeats):
        step(state, replace(noon, auction=auction), Plan.from_bytes(stored), outcomes)
    step_ms = (time.perf_counter() - started) / repeats * 1000
    print(f"{auction}: step {step_ms:.2f} ms, state {len(state):,} B, plan {len(stored):,} B")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000, help="and then ten times as many")
    rows = parser.parse_args().rows
    step_cost("second_price")
    step_cost("first_price")
    small, large = scaling(rows), scaling(10 * rows)
    print(f"Ten times the rows: plan {large[0] / small[0]:.1f}×, replay {large[1] / small[1]:.1f}×")


if __name__ == "__main__":
    main()
