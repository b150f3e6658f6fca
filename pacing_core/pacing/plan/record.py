"""What the service saw of one local day, and the plan made from such days."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from pacing_core.pacing.gaps import outages_by_hour
from pacing_core.pacing.levels import (
    ASSUMED,
    ASSUMED_BY_BIN,
    BINS,
    LEVELS,
    TINY,
    Floats,
    Indices,
    all_finite,
    bins_moved,
)
from pacing_core.pacing.packing import pack, unpack
from pacing_core.pacing.plan.surface import Plan
from pacing_core.pacing.plan.usual_days import likely_week
from pacing_core.period import BUCKETS

HOURS = 24
_PER_HOUR = BUCKETS // HOURS
_TAG, _FIRST_TAG = b"day2", b"day1"  # the second adds the scale

_HALF_LIFE_DAYS = 7
_OTHER_WEEKDAY = 1e-3  # enough to fill the hours that the same weekday lacks
_BARELY_REVEALED = 0.02  # of all requests: a level seen less than this is mostly extrapolated
_WELL_REVEALED = 0.2
_TRUSTED_WINS = 5


@dataclass(frozen=True)
class Tally:
    """By row of time and, but for `requests`, by level bin."""

    requests: Floats
    revealed: Floats  # summed from the left: how many requests show their spend in this bin
    spend: Floats


@dataclass(eq=False)
class DayRecord:
    """The requests and spend of one local day, by hour and level."""

    day: int
    watched: Floats = field(default_factory=lambda: np.zeros(HOURS))  # share of each hour
    requests: Floats = field(default_factory=lambda: np.zeros(HOURS))
    revealed: Floats = field(default_factory=lambda: np.zeros((HOURS, BINS)))
    spend: Floats = field(default_factory=lambda: np.zeros((HOURS, BINS)))
    win_cost: float = 0.0
    value_scale: float = 1.0

    @property
    def is_sound(self) -> bool:
        amounts = self.watched, self.requests, self.revealed, self.spend
        return all_finite(*amounts, self.win_cost) and 0 < self.value_scale < math.inf

    def to_bytes(self) -> bytes:
        arrays = [self.watched, self.requests, self.revealed, self.spend]
        return pack(_TAG, [self.day, self.win_cost, self.value_scale], arrays)

    @classmethod
    def from_bytes(cls, packed: bytes) -> Self:
        (day, *numbers), (watched, requests, revealed, spend) = unpack(_TAG, packed, [_FIRST_TAG])
        revealed, spend = revealed.reshape(HOURS, BINS), spend.reshape(HOURS, BINS)
        return cls(int(day), watched, requests, revealed, spend, *numbers)

    def at_scale(self, value_scale: float) -> Self:
        """As if the day's values had been multiplied by that."""
        if value_scale == self.value_scale:
            return self
        moved = bins_moved(round(math.log(value_scale / self.value_scale), 9))
        revealed = self.revealed @ moved
        revealed[:, 0] += np.maximum(self.revealed.sum(axis=1) - revealed.sum(axis=1), 0)
        return replace(self, revealed=revealed, spend=self.spend @ moved, value_scale=value_scale)

    def add(self, by_hour: Tally) -> None:
        self.requests += by_hour.requests
        self.revealed += by_hour.revealed
        self.spend += by_hour.spend

    def watch(self, cover: Floats) -> None:
        self.watched += cover.sum(axis=0).reshape(HOURS, _PER_HOUR).mean(axis=1)


def plan_from_records(
    records: Sequence[DayRecord], day: int, others: Floats | None = None
) -> Plan | None:
    """The plan for `day`, or None if no record holds a request and a win.

    `others` is the week of traffic that the time zone has in common.
    """
    # A late win can leave spend on a day that had no requests, which says nothing of their cost.
    usable = [r for r in records if r.is_sound and r.spend.any() and r.requests.any()]
    usable.sort(key=lambda record: record.day)
    if not usable:
        return None
    usable = [record.at_scale(usable[-1].value_scale) for record in usable]
    days = np.array([record.day for record in usable])
    recency = 0.5 ** np.minimum((days[-1] - days) / _HALF_LIFE_DAYS, 8)
    requests = np.array([record.requests for record in usable])
    watched = np.array([record.watched for record in usable])
    reached = ~outages_by_hour(requests, watched)

    def weights_for(weekday: int) -> Floats:
        weights = recency * np.where((weekday - days) % 7 == 0, 1, _OTHER_WEEKDAY)
        relative: Floats = weights / weights.max()
        return relative

    def pooled(name: str) -> Floats:
        total: Floats = np.tensordot(weights, [getattr(record, name) for record in usable], 1)
        return total

    weights, newest = weights_for(day), usable[-1]
    by_record = np.array([weights_for(n + 1) for n in range(7)])
    week = _week_of_requests(days, by_record, requests * reached, watched * reached, others)
    hourly = week[(day - 1) % 7]
    if not hourly.any():  # the only requests came in hours that were barely watched
        hourly = pooled("requests")
    by_weekday = np.where(hourly > 0, (week + 1) / (hourly + 1), 1)
    revealed = pooled("revealed").cumsum(axis=1)
    cost = _request_cost(revealed, pooled("spend"), newest.win_cost)
    shown = revealed.sum(axis=0)
    plan = Plan(
        rows=round(sum(r.requests.sum() for r, w in zip(usable, weights, strict=True) if w > 1e-3)),
        fit="clock",
        requests=np.repeat(hourly / _PER_HOUR, _PER_HOUR),
        spend=np.repeat(hourly[:, None] * cost / _PER_HOUR, _PER_HOUR, axis=0),
        fine_spend=np.zeros(0),
        win_cost=np.full(BINS, newest.win_cost),
        first_price_factor=np.ones(BINS),
        ladder=None,  # a first-price campaign keeps the curves that it has learned
        by_weekday=np.repeat(by_weekday, _PER_HOUR, axis=1),
        lowest_known_level=float(LEVELS[(shown >= _WELL_REVEALED * shown[-1]).argmax()]),
        value_scale=newest.value_scale,
    )
    return plan if plan.is_sound else None


def _week_of_requests(
    days: Indices, weights: Floats, requests: Floats, watched: Floats, others: Floats | None
) -> Floats:
    """By weekday and hour. `weights` is by weekday and record, and the other arrays by record.

    Hours and weekdays that nobody watched follow the likely week, scaled to those that are known.
    """
    weekdays, by_weekday = (days - 1) % 7, np.zeros((7, HOURS))  # a Monday's ordinal is 7n + 1
    np.add.at(by_weekday, weekdays, watched)
    in_buckets = np.repeat(requests.sum(axis=0) / _PER_HOUR, _PER_HOUR)
    likely = likely_week(in_buckets, np.repeat(by_weekday, _PER_HOUR, axis=1), others)
    usual, most_watched = likely.reshape(7, HOURS, _PER_HOUR).mean(axis=2), watched.max(axis=0)
    # An hour is known if any record watched much of it, however little that record weighs.
    known = np.flatnonzero(most_watched >= most_watched.max() / 2)
    busyness = weights @ requests / np.maximum(weights @ (watched * usual[weekdays]), 1e-12)
    filled = [np.interp(np.arange(HOURS), known, row[known], period=HOURS) for row in busyness]
    week: Floats = usual * np.array(filled)
    return week


def _request_cost(revealed: Floats, spend: Floats, win_cost: float) -> Floats:
    """By hour and level bin: the spend of one request, the censored part estimated.

    Spend is fitted as (the hour's richness) × (one curve over levels) on what was revealed, and
    the curve is carried on at the assumed elasticity below the levels that were bid.
    """
    richness, shown = np.ones(HOURS), revealed[:, -1:]
    doubt = _TRUSTED_WINS * win_cost + TINY
    for _ in range(5):
        curve = _extended(spend.sum(axis=0), richness @ revealed)
        expected = revealed @ curve
        # An hour bid at a high level shows only its tail, which says little of the rest.
        hidden = np.maximum(shown[:, 0] * expected.sum() / (shown.sum() + TINY) - expected, 0)
        richness = (spend.sum(axis=1) + doubt + hidden) / (expected + doubt + hidden)
    fitted = np.outer(richness, curve)
    return np.where(shown > 0, (spend + (shown - revealed) * fitted) / (shown + TINY), fitted)


def _extended(spend: Floats, revealed: Floats) -> Floats:
    curve, higher = np.zeros(BINS), 0.0
    for level_bin in range(BINS - 1, -1, -1):
        assumed = higher * ASSUMED_BY_BIN[level_bin] / ASSUMED[min(level_bin + 1, BINS - 1)]
        doubt = _BARELY_REVEALED * (revealed[-1] - revealed[level_bin]) + TINY
        curve[level_bin] = (spend[level_bin] + doubt * assumed) / (revealed[level_bin] + doubt)
        higher += curve[level_bin]
    return curve
