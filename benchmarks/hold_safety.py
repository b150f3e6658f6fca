"""How far expected holds pass the budget on days that go wrong just as it runs out."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from benchmarks import markets
from pacing_core.backtest.exchange import Notices
from pacing_core.backtest.replay import UTC, replay
from pacing_core.pacing.inputs import Delivery
from pacing_core.pacing.plan import plan_from_trace
from pacing_core.period import DAY_S, Span
from service.demo.traffic import MIDNIGHT_S

TROUBLES = ("Nothing goes wrong", "The win rate jumps tenfold", "Notices stop for ten minutes")
_LOST_PER_AUCTION = 3


def overspend(random: Generator, trouble: str) -> float:
    """As a share of the budget, on one day of random size, holds, delays and delivery."""
    auctions = int(random.choice([3_000, 10_000]))
    history, live = (
        markets.crowded(random, markets.day(random, n, auctions), _LOST_PER_AUCTION)
        for n in (-7, 0)
    )
    budget = markets.BUDGET * auctions / markets.AUCTIONS
    delivery: Delivery = "optimal"
    at_s = MIDNIGHT_S + DAY_S - random.uniform(600, 2400)
    if random.random() < 0.25:
        delivery = "asap"
        spend = np.where(live.value_cpm >= live.price_cpm, live.price_cpm, 0).cumsum() / 1000
        at_s = live.time_s[spend.searchsorted(budget)] - random.uniform(0, 600)
    notices = Notices(float(random.choice([5, 30, 120])), losses=random.random() < 0.25)
    if trouble == TROUBLES[1]:
        # About one paced bid in twenty wins, and from now on another nine do, at prices near them.
        cheap = (live.time_s > at_s) & (random.random(len(live)) < 0.45)
        price_cpm = live.value_cpm * random.uniform(0.1, 0.2, len(live))
        live = replace(live, price_cpm=np.where(cheap, price_cpm, live.price_cpm))
    elif trouble == TROUBLES[2]:
        notices = replace(notices, outage=Span(at_s, at_s + 600))
    result = replay(
        live,
        budget,
        plan=plan_from_trace(history, "clock", UTC) if random.random() < 0.5 else None,
        delivery=delivery,
        holds="expected",
        hold_s=float(random.choice([300, 900, 1800])),
        notices=notices,
    )
    return result.spend / budget - 1


def print_overspend(days: int) -> None:
    print("\n| Near the budget's end | Days | Days over budget | Worst overspend | Mean spent |")
    print("|---|---|---|---|---|")
    for first, trouble in enumerate(TROUBLES):
        seeds = range(first, days, len(TROUBLES))
        over = np.array([overspend(np.random.default_rng(seed), trouble) for seed in seeds])
        figures = f"{(over > 1e-9).sum()} | {max(over.max(), 0):.2%} | {1 + over.mean():.1%}"
        print(f"| {trouble} | {len(over)} | {figures} |", flush=True)
