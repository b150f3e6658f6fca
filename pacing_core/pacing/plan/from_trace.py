"""The plan of a trace, and the trace's own μ."""

import math
from dataclasses import replace
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from pacing_core.calendar import utc_offset_s
from pacing_core.pacing.bid_rule import Exploration, shade
from pacing_core.pacing.inputs import DAY_S, Fit
from pacing_core.pacing.levels import BINS, LEVELS, TINY, Floats, Indices, above, bin_of, level_of
from pacing_core.pacing.plan.censored import with_all_prices
from pacing_core.pacing.plan.ladder import Ladder
from pacing_core.pacing.plan.surface import FINE_LEVELS, FINE_STEP, Plan, PriceMix, Yields
from pacing_core.pacing.plan.timeline import weekday_traffic
from pacing_core.period import BUCKET_S, BUCKETS, EPOCH_WEEKDAY, LONGEST_DAY_S
from pacing_core.traces.trace import Trace

_CHUNK_ROWS = 1 << 18
_SAMPLE_ROWS = 50_000  # enough for the first-price curves
_PRICE_BANDS = 24
_STRAY = 0.02  # of the busiest date's rate of requests
_SCALE_WINS_SHARE = 0.97  # of a trace's cost: what μ = 0 wins in its scale-free plan
_OFFSET_HOLDS_S = 900  # clocks change on the quarter hour


class Buckets(NamedTuple):
    """Where a trace's rows fall in the day."""

    of_row: Indices
    days: Floats  # by bucket: how many days of the trace cover it, at least 1
    by_weekday: Floats  # as in a plan


def plan_from_trace(trace: Trace, fit: Fit, zone: ZoneInfo) -> Plan:
    trace = with_all_prices(trace)
    buckets = buckets_of(trace, fit, zone)
    plan = _plan_at(1.0, trace, fit, buckets)
    if scale := _scale_for(trace):
        free = replace(_plan_at(scale, trace, fit, buckets), fine_spend=np.zeros(0))
        return replace(plan, scale_free=free.to_bytes())
    return plan


def _sample(trace: Trace) -> Indices:
    return np.linspace(0, len(trace) - 1, min(len(trace), _SAMPLE_ROWS)).astype(np.intp)


def _scale_for(trace: Trace) -> float | None:
    sample = _sample(trace)
    value_cpm, price_cpm = trace.value_cpm[sample], trace.price_cpm[sample]
    priced = (value_cpm > 0) & (price_cpm > 0)
    if not priced.any():
        return None
    levels = level_of(value_cpm[priced], price_cpm[priced])
    order = levels.argsort()[::-1]
    cost = price_cpm[priced][order].cumsum()
    level = levels[order[cost.searchsorted(_SCALE_WINS_SHARE * cost[-1])]]
    # Half a bin more, so that auctions that are all alike do not lie on an edge.
    return math.exp(min(max(0.035 - level, -50), 50))


def _plan_at(value_scale: float, trace: Trace, fit: Fit, buckets: Buckets) -> Plan:
    days = buckets.days * trace.sample_rate
    spend, fine_spend = np.zeros(BUCKETS * BINS), np.zeros(len(FINE_LEVELS))
    squares, wins, values = np.zeros((3, BINS))
    for start in range(0, len(trace), _CHUNK_ROWS):
        rows = slice(start, start + _CHUNK_ROWS)
        level = level_of(trace.value_cpm[rows] * value_scale, trace.price_cpm[rows])
        winnable = level >= FINE_LEVELS[0]
        level, bucket = level[winnable], buckets.of_row[rows][winnable]
        price = trace.price_cpm[rows][winnable] / 1000
        daily, level_bin = price / days[bucket], bin_of(level)
        spend += np.bincount(bucket * BINS + level_bin, daily, len(spend))
        squares += np.bincount(level_bin, daily * price, BINS)
        wins += np.bincount(level_bin, 1 / days[bucket], BINS)
        values += np.bincount(
            level_bin, trace.value_cpm[rows][winnable] / 1000 / days[bucket], BINS
        )
        fine_bin = np.minimum((level - FINE_LEVELS[0]) / FINE_STEP, len(FINE_LEVELS) - 1)
        fine_spend += np.bincount(fine_bin.astype(np.intp), daily, len(fine_spend))
    surface = spend.reshape(BUCKETS, BINS)
    requests = np.bincount(buckets.of_row, minlength=BUCKETS) / days
    total = np.maximum(above(surface.sum(axis=0)), TINY)

    sample = _sample(trace)
    value_cpm, price_cpm = trace.value_cpm[sample] * value_scale, trace.price_cpm[sample]
    ladder, factor = Ladder.from_prices(value_cpm, price_cpm), np.ones(BINS)
    second = first = _per_spend(total, above(wins), above(values), value_scale)
    if ladder:
        shaded, wins, values = _shaded(value_cpm, price_cpm, ladder) * requests.sum()
        first = _per_spend(shaded, wins, values / value_scale, value_scale)
        factor = np.where((total > TINY) & (shaded > 0), shaded / total, 1.0).clip(1e-3, 1e3)
    win_cost = above(squares) / total
    return Plan(
        rows=len(trace),
        fit=fit,
        requests=requests,
        spend=surface,
        fine_spend=fine_spend,
        win_cost=win_cost,
        first_price_factor=factor,
        ladder=ladder,
        by_weekday=buckets.by_weekday,
        prices=_price_mix(value_cpm, price_cpm),
        sample_rate=trace.sample_rate,
        yields=np.concatenate([*second, *first]),
        value_scale=value_scale,
    )


def _per_spend(spend: Floats, wins: Floats, value: Floats, value_scale: float) -> Yields:
    """Above the levels that spend, a win is taken to be worth just its bid."""
    spends, spend = spend > TINY, np.maximum(spend, TINY)
    least = np.exp(LEVELS) / value_scale
    return Yields(np.where(spends, wins / spend, 0), np.where(spends, value / spend, least))


def _price_mix(value_cpm: Floats, price_cpm: Floats) -> PriceMix | None:
    level_bin = bin_of(level_of(value_cpm, price_cpm))
    level_bin, price_cpm = level_bin[level_bin >= 0], price_cpm[level_bin >= 0]
    if not len(price_cpm):
        return None
    shares = np.linspace(0, 1, _PRICE_BANDS + 1)
    tops = np.unique(np.quantile(price_cpm, shares, method="higher"))
    band = tops.searchsorted(price_cpm)
    wins = np.bincount(band * BINS + level_bin, minlength=len(tops) * BINS).astype(np.float64)
    return PriceMix(
        np.append(tops[0], tops), wins, np.bincount(band, price_cpm) / np.bincount(band)
    )


def _shaded(value_cpm: Floats, price_cpm: Floats, ladder: Ladder) -> Floats:
    """A request's mean spend, wins and value, each by level, when bids are shaded and paid."""
    sums, draw = np.zeros((3, BINS)), np.ones(len(value_cpm))
    requests = len(value_cpm)
    for index, mu in enumerate(np.expm1(LEVELS)):
        (table,) = ladder.tables(ladder.chance[None], mu, Exploration(0, 0, 0))
        bid_cpm = shade(table, value_cpm / (1 + mu), draw)
        won = bid_cpm >= price_cpm
        sums[:, index] = bid_cpm[won].sum() / 1000, won.sum(), value_cpm[won].sum() / 1000
        # A bid is at most its worth, so the next level can win only these.
        in_reach = value_cpm / (1 + mu) >= price_cpm
        value_cpm, price_cpm, draw = value_cpm[in_reach], price_cpm[in_reach], draw[in_reach]
        if not len(draw):
            break
    return sums / requests


def buckets_of(trace: Trace, fit: Fit, zone: ZoneInfo) -> Buckets:
    time_s = trace.time_s
    span_s = time_s[-1] - time_s[0]
    one_day, any_weekday = np.ones(BUCKETS), np.ones((1, BUCKETS))
    if fit == "stretch":
        position = (time_s - time_s[0]) * (BUCKETS / max(span_s, 1e-6))
        return Buckets(np.minimum(position.astype(np.intp), BUCKETS - 1), one_day, any_weekday)
    cell = _local_cells(time_s, zone)
    if span_s <= LONGEST_DAY_S:
        return Buckets(cell % BUCKETS, one_day, any_weekday)
    days = _days_covering(cell)
    cell += EPOCH_WEEKDAY * BUCKETS
    cell %= 7 * BUCKETS
    rows = np.bincount(cell, minlength=7 * BUCKETS).reshape(7, BUCKETS).astype(np.float64)
    by_weekday = weekday_traffic(rows, days) if span_s > 6 * DAY_S else any_weekday
    cell %= BUCKETS
    return Buckets(cell, np.maximum(days.sum(axis=0), 1.0), by_weekday)


def _days_covering(cell: Indices) -> Floats:
    """By weekday and bucket. Dates with no rows, or only strays, are left out: a trace of four
    Mondays is four days.
    """
    starts = _run_starts(cell)
    used = cell[starts]
    dates, date_of_run = np.unique(used // BUCKETS, return_inverse=True)
    rows = np.bincount(date_of_run, np.diff(starts, append=len(cell)))
    cells = dates[:, None] * BUCKETS + np.arange(BUCKETS)
    density = rows / ((cells >= used.min()) & (cells <= used.max())).sum(axis=1)
    real = density >= _STRAY * density[rows.argmax()]
    used, cells = used[real[date_of_run]], cells[real]
    days = np.zeros((7, BUCKETS))
    weekday = (dates[real] + EPOCH_WEEKDAY) % 7
    np.add.at(days, weekday, (cells >= used.min()) & (cells <= used.max()))
    return days


def _local_cells(time_s: Floats, zone: ZoneInfo) -> Indices:
    """Buckets since the epoch on the local clock."""
    starts = _run_starts((time_s // _OFFSET_HOLDS_S).astype(np.intp))
    offsets_s = np.array([utc_offset_s(at_s, zone) for at_s in time_s[starts].tolist()])
    local_s = np.repeat(offsets_s, np.diff(starts, append=len(time_s)))
    local_s += time_s
    local_s //= BUCKET_S
    return local_s.astype(np.intp)


def _run_starts(numbers: Indices) -> Indices:
    return np.concatenate([[0], np.flatnonzero(numbers[1:] != numbers[:-1]) + 1])
