"""The table of real conditions in docs/results.md. Seeded, and needs no outside data."""

import argparse
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from benchmarks import markets
from benchmarks.hold_safety import print_overspend
from benchmarks.markets import BUDGET, day, hours, only
from pacing_core import Pacer, Trace
from pacing_core.backtest.exchange import Notices
from pacing_core.backtest.optimum import hindsight_optimum
from pacing_core.backtest.replay import UTC, Result, play, replay
from pacing_core.calendar import period_between
from pacing_core.pacing.inputs import Auction, Holds
from pacing_core.pacing.outcomes import AuctionType
from pacing_core.pacing.plan import Plan, plan_from_trace
from pacing_core.period import DAY_S, Span
from service.demo.traffic import MIDNIGHT_S


class Score(NamedTuple):
    """Utility over that of the row's yardstick, and the share of the budget spent."""

    share: float
    spent: float


def planned(history: Trace) -> Plan:
    return plan_from_trace(history, "clock", UTC)


def scored(
    result: Result, live: Trace, budget: float = BUDGET, auction: Auction = "second_price"
) -> Score:
    return Score(result.utility / hindsight_optimum(live, budget, auction), result.spend / budget)


def beside(result: Result, yardstick: float, budget: float = BUDGET) -> Score:
    return Score(result.utility / yardstick, result.spend / budget)


def clean_day(random: Generator) -> Score:
    live = day(random)
    return scored(replay(live, BUDGET, plan=planned(day(random, -7))), live)


def low_win_rate(random: Generator, holds: Holds, hold_s: float) -> Score:
    history, live = (markets.crowded(random, day(random, n), 7) for n in (-7, 0))
    late = Notices(30, losses=False)
    result = replay(live, BUDGET, plan=planned(history), holds=holds, hold_s=hold_s, notices=late)
    return scored(result, live)


def small_with_expected_holds(random: Generator) -> Score:
    """About 250 wins, on a day whose prices are up to 30% from its trace's."""
    history, live = (markets.crowded(random, day(random, n, 4000), 5) for n in (-7, 0))
    live = replace(live, price_cpm=live.price_cpm * random.choice([0.75, 1.3]))
    late = Notices(30, losses=False)
    result = replay(live, 0.25, plan=planned(history), holds="expected", hold_s=300, notices=late)
    return scored(result, live, 0.25)


def new_on_a_deep_night(random: Generator) -> Score:
    time_s = markets.times_s(random, markets.DEEP_NIGHTS, markets.AUCTIONS)
    live = replace(day(random), time_s=time_s)
    return scored(replay(live, BUDGET), live)


def burst_at_noon(random: Generator) -> Score:
    extra = day(random, auctions=markets.AUCTIONS // 3)
    extra = replace(extra, time_s=MIDNIGHT_S + 11 * 3600 + hours(extra) * 25)
    live = markets.joined(day(random), extra)
    return scored(replay(live, BUDGET, plan=planned(day(random, -7))), live)


def cut_off(random: Generator) -> Score:
    live = day(random)
    live = only(live, abs(hours(live) - 11) > 3)
    return scored(replay(live, BUDGET, plan=planned(day(random, -7))), live)


def auctions_all_alike(random: Generator) -> Score:
    """In place of utility: 1 less the furthest that spend strays from the traffic's share."""
    live = Trace(day(random).time_s, np.full(markets.AUCTIONS, 3.0), np.ones(markets.AUCTIONS))
    result = replay(live, BUDGET, plan=planned(live))
    due = live.time_s.searchsorted(result.time_s) / len(live)
    return Score(1 - float(abs(result.spent / BUDGET - due).max()), result.spend / BUDGET)


def far_prices(random: Generator, typical_price: float) -> Score:
    """First price with no trace, and values that spread widely around 0.4."""
    count = 3 * markets.AUCTIONS
    value_cpm = 0.4 * random.lognormal(0, 2.5, count)
    price_cpm = typical_price * random.lognormal(0, 0.5, count)
    live = Trace(day(random, auctions=count).time_s, value_cpm, price_cpm)
    budget = float(price_cpm[price_cpm < value_cpm].sum()) / 1000
    return scored(replay(live, budget, auction="first_price"), live, budget, "first_price")


def unsent_bids(random: Generator) -> Score:
    live = day(random, auctions=5 * markets.AUCTIONS)
    sent = random.random(len(live)) < 0.2
    alone = replay(only(live, sent), BUDGET, auction="first_price")
    return beside(replay(live, BUDGET, auction="first_price", sent=sent), alone.utility)


def mixed_auctions(random: Generator) -> Score:
    """The two campaigns have half of the budget each."""
    history, live = day(random, -7), day(random)
    first = random.random(len(live)) < 0.5
    auctions = np.where(first, AuctionType.FIRST_PRICE, AuctionType.SECOND_PRICE).astype(np.uint8)
    half = planned(only(history, slice(None, None, 2)))
    apart = replay(only(live, first), BUDGET / 2, plan=half, auction="first_price").utility
    apart += replay(only(live, ~first), BUDGET / 2, plan=half).utility
    return beside(replay(live, BUDGET, plan=planned(history), auctions=auctions), apart)


def second_day(
    first: Trace, second: Trace, history: Trace | None = None, **conditions: Any
) -> Result:
    pacer = Pacer(BUDGET, MIDNIGHT_S, history=history)
    play(pacer, first, **conditions)
    pacer.next_day()
    return play(pacer, second)


def hourly_bursts(random: Generator) -> Score:
    offset_s = 900 * int(random.integers(4))
    first, second = (markets.pulsed(day(random, n), 3600, 900, offset_s) for n in (0, 1))
    return scored(second_day(first, second), second)


def after_a_gap(random: Generator, paused: bool) -> Score:
    first, second = day(random), day(random, 1)
    gap = [Span(MIDNIGHT_S + 8 * 3600, MIDNIGHT_S + 20 * 3600)] if paused else []
    result = second_day(only(first, abs(hours(first) - 14) > 6), second, pauses=gap)
    return beside(result, second_day(first, second).utility)


def opening_burst(random: Generator) -> Score:
    live = markets.with_opening_burst(random, day(random), 50)
    return scored(replay(live, BUDGET, plan=planned(day(random, -7))), live)


def huge_values(random: Generator) -> Score:
    live = replace(day(random), value_cpm=np.full(markets.AUCTIONS, 9999.0))
    late = Notices(540, min_delay_s=540)
    return scored(replay(live, 5, hold_s=600, notices=late), live, 5)


def flight_of_a_week(random: Generator, history_days: int) -> Score:
    shape, budget = markets.weekly_shape(random), 3.5 * BUDGET
    history, live = markets.week(random, shape, -1), markets.week(random, shape)
    known = history.time_s < MIDNIGHT_S + (history_days - 7) * DAY_S
    plan = planned(only(history, known)) if history_days else None
    return scored(replay(live, budget, plan=plan), live, budget)


def own_log(random: Generator) -> Score:
    history, live = day(random, -7), day(random)
    log = markets.own_log(history, history.value_cpm / 5)
    whole = replay(live, BUDGET, plan=planned(history))
    return beside(replay(live, BUDGET, plan=planned(log)), whole.utility)


def sampled_trace(random: Generator) -> Score:
    live, sample = day(random), replace(day(random, -7, markets.AUCTIONS // 20), sample_rate=0.05)
    return scored(replay(live, BUDGET, plan=planned(sample)), live)


def low_maximum_bid(random: Generator) -> Score:
    live = day(random)
    result = replay(live, BUDGET, plan=planned(day(random, -7)), max_bid_cpm=1.3)
    return scored(result, only(live, live.price_cpm <= 1.3))


def even_hours(random: Generator, fixed_price: bool) -> Score:
    """In place of utility: the quietest hour's spend over the busiest's."""
    live, auctions = day(random), None
    if fixed_price:
        live = Trace(live.time_s, np.full(len(live), 4.0), np.ones(len(live)))
        auctions = np.full(len(live), AuctionType.FIXED_PRICE, np.uint8)
    result = replay(live, BUDGET, delivery="even", auctions=auctions)
    hourly = np.diff(np.interp(MIDNIGHT_S + np.arange(25) * 3600, result.time_s, result.spent))
    return Score(hourly.min() / hourly.max(), result.spend / BUDGET)


def newsletters(random: Generator, fixed_price: bool) -> Score:
    """In place of utility: a send's due share of the budget over the most that one got."""
    send_days = np.flatnonzero(np.isin((np.arange(30) + random.integers(7)) % 7, (1, 4)))
    live = markets.sends(random, send_days)
    budget, auctions = float(live.price_cpm[live.price_cpm < live.value_cpm].sum()) / 3000, None
    if fixed_price:
        live = Trace(live.time_s, np.full(len(live), 4.0), np.ones(len(live)))
        budget, auctions = len(live) / 3000, np.full(len(live), AuctionType.FIXED_PRICE, np.uint8)
    month = period_between(MIDNIGHT_S, MIDNIGHT_S + 30 * DAY_S, UTC)
    result = replay(live, budget, period=month, delivery="even", auctions=auctions)
    edges_s = MIDNIGHT_S + np.append(send_days, 30) * DAY_S
    by_send = np.diff(np.interp(edges_s, result.time_s, result.spent))
    return Score(budget / len(send_days) / by_send.max(), result.spend / budget)


class Row(NamedTuple):
    """One condition, what its utility is compared with, and how to play it."""

    condition: str
    yardstick: str
    run: Callable[[Generator], Score]


_OPTIMUM, _MULTIPLIER = "The optimum", "The best multiplier"
_LOW = "Win rate 2%, wins 0–30 s late, no loss notices"
_EVEN = "Quietest hour over busiest"
ROWS = {
    "clean": Row("A day like its trace", _OPTIMUM, clean_day),
    "full-300": Row(
        f"{_LOW}, full holds of 300 s", _OPTIMUM, partial(low_win_rate, holds="full", hold_s=300)
    ),
    "expected-300": Row(
        "The same with expected holds",
        _OPTIMUM,
        partial(low_win_rate, holds="expected", hold_s=300),
    ),
    "expected-1800": Row(
        "The same with expected holds of 1,800 s",
        _OPTIMUM,
        partial(low_win_rate, holds="expected", hold_s=1800),
    ),
    "expected-small": Row(
        "Expected holds of 300 s, 250 wins, and prices unlike the trace's",
        _OPTIMUM,
        small_with_expected_holds,
    ),
    "night": Row("No trace, and nights 26 times quieter", _OPTIMUM, new_on_a_deep_night),
    "noon": Row("A 50× burst for ten minutes at noon", _OPTIMUM, burst_at_noon),
    "cut": Row("No traffic from 08:00 to 14:00", _OPTIMUM, cut_off),
    "alike": Row("Auctions that are all alike", "Spend that follows traffic", auctions_all_alike),
    "dear": Row(
        "First price, no trace, typical value 0.4 and price 60",
        _MULTIPLIER,
        partial(far_prices, typical_price=60),
    ),
    "cheap": Row(
        "The same with a typical price of 0.0001",
        _MULTIPLIER,
        partial(far_prices, typical_price=1e-4),
    ),
    "unsent": Row(
        "First price, four bids in five not sent", "Asking for the fifth only", unsent_bids
    ),
    "mixed": Row("Half at first price and half at second", "Two campaigns", mixed_auctions),
    "bursts": Row("A 15-minute burst each hour, second day", _OPTIMUM, hourly_bursts),
    "pause": Row(
        "The day after a pause from 08:00 to 20:00", "No pause", partial(after_a_gap, paused=True)
    ),
    "outage": Row(
        "The day after no traffic in those hours", "No outage", partial(after_a_gap, paused=False)
    ),
    "opening": Row("A 50× burst in the first ten minutes", _OPTIMUM, opening_burst),
    "huge": Row("Every value 9,999, budget 5, wins nine minutes late", _OPTIMUM, huge_values),
    "week": Row("A week's flight, no trace", _OPTIMUM, partial(flight_of_a_week, history_days=0)),
    "week-monday": Row(
        "The same with Monday's trace", _OPTIMUM, partial(flight_of_a_week, history_days=1)
    ),
    "week-week": Row(
        "The same with a week's trace", _OPTIMUM, partial(flight_of_a_week, history_days=7)
    ),
    "own-log": Row("A trace with prices only where it won", "The full trace", own_log),
    "sampled": Row("A trace of one auction in twenty", _OPTIMUM, sampled_trace),
    "max-bid": Row("A maximum bid under most prices", "The optimum under it", low_maximum_bid),
    "even": Row("Even delivery, no trace", _EVEN, partial(even_hours, fixed_price=False)),
    "even-deal": Row(
        "The same on a fixed-price deal", _EVEN, partial(even_hours, fixed_price=True)
    ),
    "sends": Row(
        "Even delivery over a month of two newsletters a week",
        "Mean send over largest",
        partial(newsletters, fixed_price=False),
    ),
    "sends-deal": Row(
        "The same at a fixed price",
        "Mean send over largest",
        partial(newsletters, fixed_price=True),
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=[*ROWS, "overspend"], nargs="+", help="default: all")
    parser.add_argument("--seeds", type=int, default=2, help="runs of each condition")
    parser.add_argument("--days", type=int, default=210, help="to look for overspend in")
    arguments = parser.parse_args()
    names = arguments.only or [*ROWS, "overspend"]
    print("| Condition | Compared with | Mean / worst | Budget spent |\n|---|---|---|---|")
    for row in (ROWS[name] for name in names if name in ROWS):
        scores = [row.run(np.random.default_rng(seed)) for seed in range(arguments.seeds)]
        shares, spent = np.array(scores).T
        figures = f"{shares.mean():.3f} / {shares.min():.3f} | {spent.mean():.1%}"
        print(f"| {row.condition} | {row.yardstick} | {figures} |", flush=True)
    if "overspend" in names:
        print_overspend(arguments.days)


if __name__ == "__main__":
    main()
