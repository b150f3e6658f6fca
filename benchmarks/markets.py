"""Seeded auctions with the traits of real traffic."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from pacing_core.pacing.levels import Floats, Indices, Mask
from pacing_core.period import DAY_S
from pacing_core.traces.trace import Trace
from service.demo.traffic import MIDNIGHT_S, simulate_day

AUCTIONS = 20_000  # a day
BUDGET = 3.0  # about an eighth of what unshaded bids spend on such a day
DEEP_NIGHTS = np.interp(np.arange(24), [1, 3, 6, 10, 17, 21], [2, 1, 3, 26, 24, 13], period=24)
EVENING_PEAK = np.interp(np.arange(24), [3, 8, 16, 20, 23], [2, 8, 9, 15, 6], period=24)  # by hour


def day(random: Generator, days_later: int = 0, auctions: int = AUCTIONS) -> Trace:
    """Day 0 is a Monday."""
    trace = simulate_day(random, auctions)
    return replace(trace, time_s=trace.time_s + days_later * DAY_S)


def hours(trace: Trace) -> Floats:
    return trace.time_s % DAY_S / 3600


def only(trace: Trace, rows: Mask | Indices | slice) -> Trace:
    return Trace(trace.time_s[rows], trace.value_cpm[rows], trace.price_cpm[rows])


def joined(*traces: Trace) -> Trace:
    whole = Trace(
        np.concatenate([trace.time_s for trace in traces]),
        np.concatenate([trace.value_cpm for trace in traces]),
        np.concatenate([trace.price_cpm for trace in traces]),
    )
    return only(whole, whole.time_s.argsort(kind="stable"))


def crowded(random: Generator, trace: Trace, lost_per_auction: int) -> Trace:
    """With auctions added that cost more than they are worth."""
    lost = only(trace, np.arange(len(trace)).repeat(lost_per_auction))
    midnight_s = lost.time_s - lost.time_s % DAY_S
    time_s = midnight_s + (lost.time_s + random.uniform(-600, 600, len(lost))) % DAY_S
    price_cpm = lost.value_cpm * random.uniform(1.1, 5, len(lost))
    return joined(trace, Trace(time_s, lost.value_cpm, price_cpm))


def pulsed(trace: Trace, every_s: float, length_s: float, offset_s: float = 0) -> Trace:
    """Each stretch's auctions squeezed into one burst."""
    into_s = trace.time_s % every_s
    return replace(trace, time_s=trace.time_s - into_s + offset_s + into_s * length_s / every_s)


def sends(random: Generator, days: Indices, auctions: int = 4000, fading_h: float = 3) -> Trace:
    """A newsletter goes out on each of those mornings, and is opened less and less."""
    sizes = random.poisson(auctions * random.uniform(0.8, 1.2, len(days)))
    sent_h = np.repeat(days * 24 + random.uniform(8, 11, len(days)), sizes)
    hour = np.sort(sent_h + random.exponential(fading_h, len(sent_h)))
    return replace(day(random, auctions=len(hour)), time_s=MIDNIGHT_S + hour * 3600)


def with_opening_burst(random: Generator, trace: Trace, times: int) -> Trace:
    """The first ten minutes bring that many times their traffic."""
    extra = day(random, auctions=(times - 1) * int((hours(trace) < 1).sum()) // 6)
    midnight_s = trace.time_s[0] - trace.time_s[0] % DAY_S
    return joined(trace, replace(extra, time_s=midnight_s + random.uniform(0, 600, len(extra))))


def weekly_shape(random: Generator) -> Floats:
    """By hour of the week: deep nights, and a weekend that starts later and is quieter."""
    hour = np.arange(24) + 0.5
    shape = []
    for weekday in range(7):
        wakes = random.normal(7.5 + 1.5 * (weekday >= 5), 0.2)
        awake = 1 / (1 + np.exp(wakes - hour)) / (1 + np.exp(hour - 23)) + 0.2 * np.exp(-hour)
        shape.append((awake + 0.04) * random.normal(0.8 if weekday >= 5 else 1, 0.04))
    return np.concatenate(shape)


def times_s(random: Generator, by_hour: Floats, auctions: int) -> Floats:
    """From a Monday's midnight, for as many hours as the shape has."""
    hour = random.choice(len(by_hour), auctions, p=by_hour / by_hour.sum())
    return MIDNIGHT_S + np.sort(hour + random.random(auctions)) * 3600


def week(random: Generator, shape: Floats, weeks_later: int = 0, auctions: int = 70_000) -> Trace:
    time_s = times_s(random, shape, auctions) + weeks_later * 7 * DAY_S
    return replace(day(random, auctions=auctions), time_s=time_s)


def own_log(trace: Trace, bid_cpm: Floats) -> Trace:
    """What a bidder knows of the auctions after making these bids."""
    outbid = trace.price_cpm > bid_cpm
    return replace(trace, price_cpm=np.where(outbid, bid_cpm, trace.price_cpm), outbid=outbid)
