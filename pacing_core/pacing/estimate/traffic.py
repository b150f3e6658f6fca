"""How many requests are still to come: the plan's, scaled by how many have come so far."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pacing_core.pacing.gaps import LULL, LULLS, OUTAGE, find_lulls, is_missing, runs
from pacing_core.pacing.levels import TINY, Floats
from pacing_core.pacing.plan.supply import BLIND, BLIND_GUESS, KNOWN, PLAN_WEIGHT, Supply
from pacing_core.pacing.stats import shrunk
from pacing_core.period import BUCKET_S, BUCKETS, Period

SLOTS = 96  # of a period, in which requests are counted

_NOISE_REQUESTS = 10
_TELLING_REQUESTS = 100  # with fewer, a ratio to the plan is mostly chance
_NEAR_MEMORY = 0.4  # of the horizon
_BURST = 3  # times the usual traffic

# A flood at the very start may be a burst or the true scale. For this long it is bought from as a
# burst, which risks at most about 1.6 times this share of a day's budget.
_OPENING_S = 900
_OPENING_STAKE = 0.12


class _View(NamedTuple):
    """Where a forecast stands and how far it looks, as shares of the period."""

    progress: float
    horizon: float
    days: float  # in the period, at least 1
    pulsed: bool


class _Usual(NamedTuple):
    """By slot: the requests without bursts, and a weight that is 0 in outages."""

    seen: Floats
    weight: Floats


class _Scale(NamedTuple):
    """Live requests per planned one, and the size of a burst now under way."""

    ratio: float
    burst: float


@dataclass(eq=False)
class Traffic:
    """The requests seen and planned in each slot of the period."""

    # By part and slot.
    seen: Floats = field(default_factory=lambda: np.zeros((2, SLOTS)))
    planned: Floats = field(default_factory=lambda: np.zeros((2, SLOTS)))
    watched: Floats = field(default_factory=lambda: np.zeros(SLOTS))  # in buckets
    earlier: Floats = field(default_factory=lambda: np.zeros(2))  # last period's scale, or 0
    # The two numbers of `Lulls`, or zeros if traffic does not come in pulses.
    lull_s: Floats = field(default_factory=lambda: np.zeros(2))

    @property
    def has_begun(self) -> bool:
        return bool(self.seen.any() or self.earlier.any())

    @property
    def usual_lull_s(self) -> float:
        """0 unless traffic comes in pulses."""
        return float(self.lull_s[0])

    @property
    def first_watched_s(self) -> float | None:
        """For how long the rate has been measured, in the first period that has had traffic."""
        is_first = self.seen.any() and not self.earlier.any()
        return float(self.watched.sum()) * BUCKET_S if is_first else None

    @property
    def over_plan(self) -> float | None:
        """This period's requests over the plan's for the same times. None while it has few."""
        planned = self.planned[KNOWN].sum()
        return float(self.seen[KNOWN].sum() / planned) if planned >= _TELLING_REQUESTS else None

    def observe(
        self, supply: Supply, times_s: Floats, requests: Floats, from_s: float, now_s: float
    ) -> None:
        """Counts the requests that came at those times, while it watched from `from_s`."""
        timeline, period = supply.timeline, supply.timeline.period
        before, now = period.progress(from_s), period.progress(now_s)
        slot = _slot((before + now) / 2)
        if not self.watched[slot]:
            self._find_lulls(slot, period.active_s / SLOTS)
        part = supply.part_of_bucket[timeline.bucket_of(times_s)]
        if now - before <= 1 / SLOTS:
            cover = timeline.cover(from_s, now_s)
            self.seen[:, slot] += np.bincount(part, requests, minlength=2)
            self.planned[:, slot] += supply.requests @ supply.weighted(cover)
            self.watched[slot] += cover.sum()
        else:  # after a rest
            edges_s = _slot_edges_s(period)
            slots = edges_s[1:-1].searchsorted(np.maximum(times_s, from_s), side="right")
            np.add.at(self.seen, (part, slots), requests)
            edges_s = edges_s.clip(from_s, now_s)
            self.planned += supply.between(edges_s)
            self.watched += np.diff(timeline.cumulative(np.ones(BUCKETS), edges_s)).clip(0)
        if supply.plan is None:  # the shape that it assumes has changed, for the past too
            edges_s = np.minimum(_slot_edges_s(period), now_s)
            passed = np.diff(period.elapsed_by_s(edges_s)) / BUCKET_S
            self.planned = supply.between(edges_s) * self.watched / np.maximum(passed, 1e-9)

    @property
    def was_live(self) -> bool:
        """A few requests where the plan has many are a trial, and say nothing of other days."""
        seen, planned = self.seen.sum(), self.planned[KNOWN].sum()
        return bool(seen) and not (seen < _TELLING_REQUESTS and is_missing(seen, planned, LULL))

    def start_period(self) -> None:
        for part in (KNOWN, BLIND) if self.was_live else ():
            seen, planned = self.seen[part], self.planned[part]
            usual = _set_aside(seen, planned, np.ones(SLOTS), bool(self.lull_s[0]))
            if (expected := usual.weight @ planned) > 0:
                self.earlier[part] = (usual.seen.sum() + 1) / expected
        self.seen[:] = self.planned[:] = self.watched[:] = 0

    def requests(self, supply: Supply, now_s: float, until_s: float, horizon: float) -> Floats:
        """By bucket, between the two moments. `horizon` is their distance in periods."""
        timeline, lull_s = supply.timeline, float(self.lull_s[0])
        period = timeline.period
        if lull_s:
            last_s = period.time_after(max(period.active_s - float(self.lull_s[1]), 0))
            until_s = min(until_s, max(last_s, now_s + lull_s / 16))
        cover, requests = supply.weighted(timeline.cover(now_s, until_s)), np.zeros(BUCKETS)
        for part in (KNOWN, BLIND):
            shape, planned, guess = supply.requests[part], self.planned[part], self.earlier[part]
            if not shape.any():
                continue
            if supply.plan:
                guess = guess or (BLIND_GUESS if part == BLIND else 1.0)
            # Before the first request, silence is taken for a late start.
            if planned.any() and (self.seen[part].any() or (supply.plan and part == BLIND)):
                view = _View(period.progress(now_s), horizon, supply.days, bool(lull_s))
                daily = float(supply.daily_requests[part].sum())
                scale = _scale(self.seen[part], planned, view, guess, PLAN_WEIGHT * daily)
                if (
                    guess
                    and self.watched.sum() * BUCKET_S < _OPENING_S
                    and scale.ratio > _BURST * guess
                ):
                    extra = self.seen[part].sum() / (guess * daily + TINY) / _OPENING_STAKE
                    scale = _Scale(min(scale.ratio, guess * (1 + extra**2)), 0.0)
                # A burst is expected to last as long again, no more.
                requests[timeline.bucket_of(np.array([now_s]))] += scale.burst
                guess = scale.ratio
            requests += guess * shape * cover
        return requests

    def _find_lulls(self, slot: int, slot_s: float) -> None:
        watched = self.watched[:slot]
        if lulls := find_lulls(self.seen.sum(axis=0)[:slot], watched, SLOTS, slot_s):
            self.lull_s[:] = lulls
        elif np.count_nonzero(watched) * slot_s > 2 * (LULLS + 1) * (self.lull_s[0] + slot_s):
            self.lull_s[:] = 0  # they would have shown by now


def _slot_edges_s(period: Period) -> Floats:
    return period.times_after(np.linspace(0, period.active_s, SLOTS + 1))


def _slot(progress: float) -> int:
    return min(int(progress * SLOTS), SLOTS - 1)


def _set_aside(seen: Floats, planned: Floats, weight: Floats, pulsed: bool) -> _Usual:
    """Outages and bursts pass. They are judged against the median slot, or the other pulses."""
    busy = np.flatnonzero((seen > 0) & (planned > 0))
    if not len(busy):
        return _Usual(seen, weight)
    ratios = seen[busy] / planned[busy]
    order = ratios.argsort()
    mass = (weight * planned)[busy][order].cumsum()
    typical = order[-min(LULLS, len(order))] if pulsed else order[mass.searchsorted(mass[-1] / 2)]
    usual = planned * ratios[typical]
    out = is_missing(seen, usual, OUTAGE)
    if pulsed and out.any():
        _, lengths = runs(out)
        out[out] = np.repeat(lengths > 2 * np.median(lengths) + 1, lengths)
    return _Usual(np.minimum(seen, _BURST * usual + _NOISE_REQUESTS), np.where(out, 0, weight))


def _scale(seen: Floats, planned: Floats, view: _View, guess: float, trust: float) -> _Scale:
    """Over the horizon. `guess` is the scale before any traffic, worth `trust` planned requests."""
    slot = _slot(view.progress)
    # A forecast for only the next while follows the latest traffic.
    is_near = view.horizon < 1 - view.progress - 1e-9
    memory = view.horizon * (_NEAR_MEMORY if is_near else 1)
    memory = max(memory, 1.0 if view.pulsed else 0.5 / SLOTS)
    weight = np.exp(np.minimum(np.arange(SLOTS) - slot, 0) / SLOTS / memory)
    latest = slice(max(slot - 1, 0), slot + 1)
    usual = _set_aside(seen, planned, weight, view.pulsed)
    burst = float((seen - usual.seen)[latest].sum())
    seen, planned = usual.weight * usual.seen, usual.weight * planned

    scale = seen.sum() / max(planned.sum(), TINY)
    if guess:
        # One day's traffic says less of a flight's other days than of its own later hours.
        days_ahead = min(max(view.horizon * view.days, 1), 7)
        trust *= guess * math.exp(-view.progress / memory) * days_ahead
        scale = guess * shrunk(seen.sum(), planned.sum() * guess, trust + _NOISE_REQUESTS, 1)
    return _Scale(float(scale), burst)
