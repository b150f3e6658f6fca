"""How many requests are still to come: the plan's, scaled by how many have come so far."""

import math
from dataclasses import dataclass, field

import numpy as np

from pacing_core.pacing.inputs import Auction, Period
from pacing_core.pacing.levels import ASSUMED, TINY, Floats, Indices
from pacing_core.pacing.surface import Plan
from pacing_core.pacing.timeline import USUAL_DAY, Timeline
from pacing_core.period import BUCKETS

SLOTS = 96  # of a period, in which requests are counted
PLAN_WEIGHT = 0.05  # a plan counts as much as this share of a day of live traffic

_KNOWN, _BLIND = 0, 1  # times for which the plan has requests, and has none
_BLIND_GUESS = 0.1  # of the plan's mean traffic, until live traffic says otherwise
_NOISE_REQUESTS = 10
_SPELL_NOISE_REQUESTS = 40
_CHANCE_LUMPS = 5
_BURST = 3  # times the usual traffic
_SPELL_SLOTS = 6  # how long a busy or quiet spell lasts: an hour and a half of a day
_SWING_DOUBT = 0.5  # how far campaigns differ from the usual day's swing, which counts as 1


class Supply:
    """The plan laid over a period. With no plan, every bucket is blind."""

    def __init__(self, plan: Plan | None, period: Period, auction: Auction) -> None:
        self.plan = plan
        self.timeline = Timeline(period, plan.fit if plan else "clock")
        planned = plan.requests if plan else np.zeros(BUCKETS)
        self.part_of_bucket = np.where(planned > 0, _KNOWN, _BLIND)
        usual = USUAL_DAY if self.timeline.fit == "clock" else 1.0
        guessed = (planned == 0) * usual * (planned[planned > 0].mean() if plan else 1.0)
        self.requests = np.array([planned, guessed])  # by part and bucket
        self.cost = plan.request_cost(auction) if plan else np.tile(ASSUMED, (BUCKETS, 1))
        # One day of a long flight, or the whole of a short one.
        cover = self.timeline.cover(period.start_s, period.end_s)
        self.daily_requests = self.requests * np.minimum(cover, 1)

    def share_passed(self, from_s: float, now_s: float) -> float:
        """Of the requests planned from one moment on, the share due by a later one."""
        requests = np.array([1, _BLIND_GUESS]) @ self.requests
        passed = requests @ self.timeline.cover(from_s, now_s)
        later = requests @ self.timeline.cover(now_s, self.timeline.period.end_s)
        return float(passed / (passed + later + TINY))


@dataclass(eq=False)
class Traffic:
    """The requests seen and planned in each slot of the period."""

    # By part and slot.
    seen: Floats = field(default_factory=lambda: np.zeros((2, SLOTS)))
    planned: Floats = field(default_factory=lambda: np.zeros((2, SLOTS)))
    watched: Floats = field(default_factory=lambda: np.zeros(SLOTS))  # in buckets
    earlier: Floats = field(default_factory=lambda: np.zeros(2))  # last period's scale, or 0

    def __post_init__(self) -> None:
        self.seen, self.planned = self.seen.reshape(2, SLOTS), self.planned.reshape(2, SLOTS)

    @property
    def has_begun(self) -> bool:
        return bool(self.seen.any() or self.earlier.any())

    def observe(self, supply: Supply, buckets: Indices, cover: Floats, progress: float) -> None:
        """Counts requests that came in these buckets while `cover` passed."""
        slot = _slot(progress)
        self.seen[:, slot] += np.bincount(supply.part_of_bucket[buckets], minlength=2)
        self.planned[:, slot] += supply.requests @ cover
        self.watched[slot] += cover.sum()

    def start_period(self) -> None:
        planned = self.planned.sum(axis=1)
        if self.seen.any():
            scale = (self.seen.sum(axis=1) + 1) / np.maximum(planned, TINY)
            self.earlier = np.where(planned > 0, scale, self.earlier)
        self.seen[:] = self.planned[:] = self.watched[:] = 0

    def requests(self, supply: Supply, now_s: float, until_s: float, horizon: float) -> Floats:
        """By bucket, between the two moments. `horizon` is their distance in periods."""
        timeline = supply.timeline
        progress = timeline.period.progress(now_s)
        cover, requests = timeline.cover(now_s, until_s), np.zeros(BUCKETS)
        for part in (_KNOWN, _BLIND):
            shape, planned, guess = supply.requests[part], self.planned[part], self.earlier[part]
            if not shape.any():
                continue
            if supply.plan:
                guess = guess or (_BLIND_GUESS if part == _BLIND else 1.0)
            else:
                shape, planned = self._own_shape()
            # Before the first request, silence is taken for a late start.
            if planned.any() and (self.seen[part].any() or (supply.plan and part == _BLIND)):
                trust = PLAN_WEIGHT * supply.daily_requests[part].sum()
                guess, burst = _scale(self.seen[part], planned, progress, horizon, guess, trust)
                # A burst is expected to last as long again, no more.
                requests[timeline.bucket_of(np.array([now_s]))] += burst
            requests += guess * shape * cover
        return requests

    def _own_shape(self) -> tuple[Floats, Floats]:
        """The usual day, by bucket and by slot, with its swing scaled to fit the traffic seen.

        So traffic that is flat, or from another time zone, is not forecast to follow it for long.
        """
        seen, planned = self.seen[_BLIND], self.planned[_BLIND]
        usual = np.maximum(planned, TINY) / np.maximum(self.watched, TINY)
        busy = (seen > 0) & (planned > 0)
        extra = 0.0
        if busy.sum() > _SPELL_SLOTS / 2:
            swing, miss = np.log(usual[busy]), np.log(seen[busy] / planned[busy])
            swing, miss = swing - swing.mean(), miss - miss.mean()
            spread = swing @ swing
            scatter = np.mean((miss - swing * (swing @ miss) / (spread + TINY)) ** 2)
            doubt = _SPELL_SLOTS * (scatter + 1e-3) + np.mean(1 / seen[busy])
            extra = min(max(swing @ miss / (spread + doubt / _SWING_DOUBT**2), -2.0), 0.0)
        return USUAL_DAY ** (1 + extra), planned * usual**extra


def shrunk(
    seen: Floats | float, planned: Floats | float, weight: Floats | float, grain: Floats | float
) -> Floats:
    """Seen over planned, pulled toward 1 by `weight`. Amounts come in lumps of `grain`.

    A plan may be out by any factor, so the pull fades once it is out by over 2× beyond chance.
    """
    seen, planned, chance = seen + TINY, planned + TINY, _CHANCE_LUMPS * grain
    miss = np.maximum((seen - chance) / planned, planned / (seen + chance))
    weight = weight / np.maximum(miss / 2, 1) ** 2
    ratio: Floats = (seen + weight) / (planned + weight)
    return ratio


def _slot(progress: float) -> int:
    return min(int(progress * SLOTS), SLOTS - 1)


def _scale(
    seen: Floats, planned: Floats, progress: float, horizon: float, guess: float, trust: float
) -> tuple[float, float]:
    """Live requests per planned one over the horizon, and the size of a burst now under way."""
    slot = _slot(progress)
    memory = max(horizon, 0.5 / SLOTS)
    weight = np.exp(np.minimum(np.arange(SLOTS) - slot, 0) / SLOTS / memory)
    latest = slice(max(slot - 1, 0), slot + 1)

    # Outages and bursts pass, so they are set aside. They are judged against the median slot.
    burst = 0.0
    busy = np.flatnonzero((seen > 0) & (planned > 0))
    if len(busy):
        ratios = seen[busy] / planned[busy]
        order = ratios.argsort()
        mass = (weight * planned)[busy][order].cumsum()
        usual = planned * ratios[order[mass.searchsorted(mass[-1] / 2)]]
        weight[(seen == 0) & (usual > _NOISE_REQUESTS / 2)] = 0
        capped = np.minimum(seen, _BURST * usual + _NOISE_REQUESTS)
        burst, seen = float((seen - capped)[latest].sum()), capped
    seen, planned = weight * seen, weight * planned

    scale = seen.sum() / max(planned.sum(), TINY)
    if guess:
        trust *= guess * math.exp(-progress / memory)
        scale = guess * shrunk(seen.sum(), planned.sum() * guess, trust + _NOISE_REQUESTS, 1)
    spell = shrunk(seen[latest].sum(), planned[latest].sum() * scale, _SPELL_NOISE_REQUESTS, 1)
    lasting = min(_SPELL_SLOTS / SLOTS / horizon, 1.0)
    return float(scale * (1 + (spell - 1) * lasting)), burst
