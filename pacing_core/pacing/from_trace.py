"""The plan of a trace, and the trace's own μ."""

from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from pacing_core.pacing.bid_rule import Exploration, shade
from pacing_core.pacing.first_price.ladder import Ladder
from pacing_core.pacing.inputs import DAY_S, Fit
from pacing_core.pacing.levels import BINS, LEVELS, TINY, Floats, Indices, above, bin_of, level_of
from pacing_core.pacing.surface import FINE_LEVELS, FINE_STEP, Plan
from pacing_core.period import BUCKET_S, BUCKETS
from pacing_core.traces.trace import Trace

_CHUNK_ROWS = 1 << 18
_SAMPLE_ROWS = 50_000  # enough for the first-price curves
_LONGEST_DAY_S = DAY_S + 3600
_STRAY = 0.02  # of the busiest date's rate of requests
_OFFSET_HOLDS_S = 900  # clocks change on the quarter hour


class Buckets(NamedTuple):
    """Where a trace's rows fall in the day."""

    of_row: Indices
    days: Floats  # by bucket: how many days of the trace cover it, at least 1


def plan_from_trace(trace: Trace, fit: Fit, zone: ZoneInfo) -> Plan:
    buckets = buckets_of(trace, fit, zone)
    spend, fine_spend = np.zeros(BUCKETS * BINS), np.zeros(len(FINE_LEVELS))
    squares = np.zeros(BINS)
    for start in range(0, len(trace), _CHUNK_ROWS):
        rows = slice(start, start + _CHUNK_ROWS)
        level = level_of(trace.value_cpm[rows], trace.price_cpm[rows])
        winnable = level >= FINE_LEVELS[0]
        level, bucket = level[winnable], buckets.of_row[rows][winnable]
        price = trace.price_cpm[rows][winnable] / 1000
        daily, level_bin = price / buckets.days[bucket], bin_of(level)
        spend += np.bincount(bucket * BINS + level_bin, daily, len(spend))
        squares += np.bincount(level_bin, daily * price, BINS)
        fine_bin = np.minimum((level - FINE_LEVELS[0]) / FINE_STEP, len(FINE_LEVELS) - 1)
        fine_spend += np.bincount(fine_bin.astype(np.intp), daily, len(fine_spend))
    surface = spend.reshape(BUCKETS, BINS)
    requests = np.bincount(buckets.of_row, minlength=BUCKETS) / buckets.days
    total = np.maximum(above(surface.sum(axis=0)), TINY)

    sample = np.linspace(0, len(trace) - 1, min(len(trace), _SAMPLE_ROWS)).astype(np.intp)
    value_cpm, price_cpm = trace.value_cpm[sample], trace.price_cpm[sample]
    ladder, factor = Ladder.from_prices(value_cpm, price_cpm), np.ones(BINS)
    if ladder:
        shaded = _shaded_cost(value_cpm, price_cpm, ladder) * requests.sum()
        factor = np.where((total > TINY) & (shaded > 0), shaded / total, 1.0).clip(1e-3, 1e3)
    win_cost = above(squares) / total
    return Plan(len(trace), fit, requests, surface, fine_spend, win_cost, factor, ladder)


def _shaded_cost(value_cpm: Floats, price_cpm: Floats, ladder: Ladder) -> Floats:
    """By level: the mean spend of a request when bids are shaded, and paid."""
    cost, draw = np.zeros(BINS), np.ones(len(value_cpm))
    for index, mu in enumerate(np.expm1(LEVELS)):
        (table,) = ladder.tables(ladder.chance[None], mu, Exploration(0, 0, 0))
        bid_cpm = shade(table, value_cpm / (1 + mu), draw)
        cost[index] = bid_cpm[bid_cpm >= price_cpm].sum() / 1000 / len(bid_cpm)
    return cost


def buckets_of(trace: Trace, fit: Fit, zone: ZoneInfo) -> Buckets:
    time_s = trace.time_s
    span_s = time_s[-1] - time_s[0]
    if fit == "stretch":
        position = (time_s - time_s[0]) * (BUCKETS / max(span_s, 1e-6))
        return Buckets(np.minimum(position.astype(np.intp), BUCKETS - 1), np.ones(BUCKETS))
    cell = _local_cells(time_s, zone)
    days = _days_covering(cell) if span_s > _LONGEST_DAY_S else np.ones(BUCKETS)
    cell %= BUCKETS
    return Buckets(cell, days)


def _days_covering(cell: Indices) -> Floats:
    """Dates with no rows, or only strays, are left out: a trace of four Mondays is four days."""
    starts = _run_starts(cell)
    used = cell[starts]
    dates, date_of_run = np.unique(used // BUCKETS, return_inverse=True)
    rows = np.bincount(date_of_run, np.diff(starts, append=len(cell)))
    cells = dates[:, None] * BUCKETS + np.arange(BUCKETS)
    density = rows / ((cells >= used.min()) & (cells <= used.max())).sum(axis=1)
    real = density >= _STRAY * density[rows.argmax()]
    used, cells = used[real[date_of_run]], cells[real]
    days: Floats = np.maximum(((cells >= used.min()) & (cells <= used.max())).sum(axis=0), 1.0)
    return days


def _local_cells(time_s: Floats, zone: ZoneInfo) -> Indices:
    """Buckets since the epoch on the local clock."""
    starts = _run_starts((time_s // _OFFSET_HOLDS_S).astype(np.intp))
    offsets = [datetime.fromtimestamp(at_s, zone).utcoffset() for at_s in time_s[starts].tolist()]
    offsets_s = np.array([offset.total_seconds() if offset else 0.0 for offset in offsets])
    local_s = np.repeat(offsets_s, np.diff(starts, append=len(time_s)))
    local_s += time_s
    local_s //= BUCKET_S
    return local_s.astype(np.intp)


def _run_starts(numbers: Indices) -> Indices:
    return np.concatenate([[0], np.flatnonzero(numbers[1:] != numbers[:-1]) + 1])
