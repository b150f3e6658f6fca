"""Weeks of pauses, edits, idle days and outages, at any scale of money."""

import math
from dataclasses import replace

import numpy as np
import pytest

from pacing_core import Pacer
from pacing_core.pacing.outcomes import OUTCOME, OutcomeType
from tests.pacing_core.markets import MIDNIGHT_S, day

# Coarse, to be quick, but fine enough at the end that one batch does not hold all that is left.
TICKS_S = np.append(np.arange(0, 82_800, 900), np.arange(82_800, 86_401, 120))
EVENTS = ["nothing", "pause", "outage", "idle", "budget", "prices", "traffic", "setting"]
SETTINGS = {
    "auction": ["second_price", "first_price"],
    "delivery": ["optimal", "even"],
    "holds": ["full", "expected"],
}


def tell(pacer, at_s, outcomes=(), was_open=True):
    """What only a ledger knows: that the campaign was paused, or won after forgetting a bid."""
    now = replace(pacer.inputs, now_s=at_s, spent=pacer.spent, was_open=was_open)
    pacer.advance(now, np.array(list(outcomes), OUTCOME))
    pacer.inputs = replace(pacer.inputs, was_open=True)


def live_through(seed, scale, days, objective):
    """Yields each day's event and the share of its budget that it spent."""
    rng = np.random.default_rng(seed)
    pacer = Pacer(0.5 * scale, MIDNIGHT_S, seed=seed, objective=objective)
    for number, event in enumerate(rng.permutation(EVENTS * 2)[:days]):
        start_s = MIDNIGHT_S + number * 86_400
        trace = day(rng, number, int(6000 * (rng.uniform(0.6, 3) if event == "traffic" else 1)))
        prices = trace.price_cpm * scale * (rng.uniform(0.6, 1.5) if event == "prices" else 1)
        first, last = np.sort(rng.choice(72, 2, replace=False))  # it is over by 18:00
        if event == "idle":
            late_win = (start_s, np.nan, np.nan, 0, scale, np.nan, OutcomeType.LATE, 0, 0, np.nan)
            tell(pacer, start_s, [(*late_win, 1, 1)])
        for tick in range(0 if event == "idle" else len(TICKS_S) - 1):
            at_s = start_s + int(TICKS_S[tick])
            if tick == first and event == "budget":
                budget = max(rng.uniform(0.25, 1) * scale, 1.2 * pacer.spent)
                pacer.inputs = replace(pacer.inputs, budget=budget)
            elif tick == first and event == "setting":
                edits = {name: str(rng.choice(options)) for name, options in SETTINGS.items()}
                pacer.inputs = replace(pacer.inputs, **edits)
            elif first < tick <= last and event == "pause":
                tell(pacer, at_s, was_open=False)
            rows = slice(*trace.time_s.searchsorted(start_s + TICKS_S[tick : tick + 2]))
            if first <= tick < last and event in ("pause", "outage"):
                rows = slice(0)
            bids = pacer.bid(at_s, trace.value_cpm[rows] * scale)
            assert np.isfinite(bids).all() and math.isfinite(pacer.mu)
            paid = bids if pacer.inputs.auction == "first_price" else prices[rows]
            won = bids >= prices[rows]
            pacer.report(won, np.where(won, paid, np.nan))
        yield event, pacer.spent / pacer.inputs.budget
        pacer.next_day()


@pytest.mark.parametrize(
    ("seed", "scale", "objective"), [(0, 1e-3, "profit"), (2, 1e6, "profit"), (1, 1e3, "value")]
)
def test_a_campaign_with_enough_worthwhile_traffic_spends_its_budget(seed, scale, objective):
    for event, spent in live_through(seed, scale, 14, objective):
        assert spent == 0 if event == "idle" else 0.97 < spent < 1.01, event
