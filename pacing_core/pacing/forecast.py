"""What each level will spend from now on: the plan, corrected by what has happened so far.

Spend is requests × cost per request, and each has its own correction. Both look back about as far
as the forecast looks ahead, so they are steady early in a period and quick near its end.
"""

import math
import os
from dataclasses import dataclass, field

import numpy as np

from pacing_core.pacing.evidence import Evidence
from pacing_core.pacing.levels import ASSUMED, BINS, TINY, Floats, above, by_bin, falling
from pacing_core.pacing.situation import Auction, Period
from pacing_core.pacing.surface import Plan
from pacing_core.pacing.timeline import BUCKETS, USUAL_DAY, Timeline


def T(name: str, default: float) -> float:
    return float(os.environ.get(name, default))


SLOTS = 96  # of a period, in which traffic is counted
_KNOWN, _BLIND = 0, 1  # times for which the plan has requests, and has none
_WHOLE, _RECENT = 0, 1

_PLAN_WEIGHT = T("PW", 0.05)  # the plan counts as much as this share of a day of live traffic
_TRAFFIC_WEIGHT = T("TW", 0.05)
_NOISE_WINS = T("NW", 20)
_NOISE_REQUESTS = 10
_BLIND_GUESS = 0.1  # of the plan's mean traffic, until live traffic says otherwise
_BURST = 3  # times the usual traffic
_MEMORY = T("MEM", 1.0)
_COST_MEMORY = T("CMEM", 1.0)


class Supply:
    """The plan laid over a period. With no plan, every bucket is blind."""

    def __init__(self, plan: Plan | None, period: Period, auction: Auction) -> None:
        self.plan = plan
        self.timeline = Timeline(period, plan.fit if plan else "clock")
        planned = plan.requests if plan else np.zeros(BUCKETS)
        self.part_of_bucket = np.where(planned > 0, _KNOWN, _BLIND)
        usual = USUAL_DAY if self.timeline.fit == "clock" else 1.0
        guessed = (planned == 0) * usual * (planned[planned > 0].mean() if plan else 1.0)
        self.requests = np.array([planned, guessed])
        self.cost = plan.request_cost(auction) if plan else np.tile(ASSUMED, (BUCKETS, 1))
        # One day of a long flight, or the whole of a short one.
        cover = self.timeline.cover(period.start_s, period.end_s)
        self.daily_requests = self.requests * np.minimum(cover, 1)


@dataclass(eq=False)
class Forecast:
    # By known or blind time, and slot.
    requests_seen: Floats = field(default_factory=lambda: np.zeros((2, SLOTS)))
    requests_planned: Floats = field(default_factory=lambda: np.zeros((2, SLOTS)))
    earlier_traffic: Floats = field(default_factory=lambda: np.zeros(2))  # 0 if unknown
    # By whole period or recent part, and level bin.
    spend_seen: Floats = field(default_factory=lambda: np.zeros((2, BINS)))
    spend_planned: Floats = field(default_factory=lambda: np.zeros((2, BINS)))

    def __post_init__(self) -> None:
        self.requests_seen = self.requests_seen.reshape(2, SLOTS)
        self.requests_planned = self.requests_planned.reshape(2, SLOTS)
        self.spend_seen = self.spend_seen.reshape(2, BINS)
        self.spend_planned = self.spend_planned.reshape(2, BINS)

    def observe(
        self, supply: Supply, evidence: Evidence, from_s: float, now_s: float, horizon: float
    ) -> None:
        """`horizon` is how far ahead forecasts look, as a share of the period."""
        timeline = supply.timeline
        before, now = timeline.progress(from_s), timeline.progress(now_s)
        slot = min(int((before + now) / 2 * SLOTS), SLOTS - 1)
        if supply.plan is None and not self.requests_seen.any():
            # The wait for the first request says nothing of the rate after it.
            from_s = max(from_s, evidence.time_s.min(initial=now_s))
        self.requests_planned[:, slot] += supply.requests @ timeline.cover(from_s, now_s)
        if not len(evidence.time_s):
            return
        bucket = timeline.bucket_of(evidence.time_s)
        present = np.flatnonzero(np.bincount(bucket))
        tally = evidence.tally(present.searchsorted(bucket), len(present))
        if now > 0:
            part = supply.part_of_bucket[bucket[evidence.time_s >= timeline.period.start_s]]
            self.requests_seen[:, slot] += np.bincount(part, minlength=2)
        kept = math.exp(-(now - before) / (_COST_MEMORY * max(horizon, 1 / SLOTS)))
        self.spend_seen[_RECENT] *= kept
        self.spend_planned[_RECENT] *= kept
        self.spend_seen += tally.spend.sum(axis=0)
        self.spend_planned += (tally.revealed.cumsum(axis=1) * by_bin(supply.cost[present])).sum(0)

    def start_period(self) -> None:
        """Keeps what the last period taught, at the weight of a plan."""
        for part in (_KNOWN, _BLIND):
            seen, planned = self.requests_seen[part], self.requests_planned[part]
            if self.requests_seen.any() and planned.any():
                self.earlier_traffic[part] = (seen.sum() + 1) / planned.sum()
        self.requests_seen[:] = self.requests_planned[:] = 0
        for spend in (self.spend_seen, self.spend_planned):
            spend[:] = spend[_WHOLE] * 2 * _PLAN_WEIGHT

    def spend(
        self, supply: Supply, now_s: float, until_s: float, horizon: float, win_cost: float
    ) -> Floats:
        """By level: the spend to expect between the two moments."""
        timeline = supply.timeline
        now = timeline.progress(now_s)
        (known, known_burst), (blind, blind_burst) = (
            self._traffic(supply, part, now, horizon) for part in (_KNOWN, _BLIND)
        )
        requests = np.array([known, blind]) @ supply.requests * timeline.cover(now_s, until_s)
        # A burst is expected to last as long again, no more.
        requests[timeline.bucket_of(np.array([now_s]))] += known_burst + blind_burst
        return falling(requests @ supply.cost * self._cost_ratio(supply, win_cost))

    def _traffic(
        self, supply: Supply, part: int, now: float, horizon: float
    ) -> tuple[float, float]:
        """Live requests per planned one, and the size of a burst now under way."""
        seen, planned = self.requests_seen[part], self.requests_planned[part]
        guess = self.earlier_traffic[part]
        if not guess and supply.plan:
            guess = _BLIND_GUESS if part == _BLIND else 1.0
        if not planned.any() or not (seen.any() or (part == _BLIND and supply.plan)):
            return guess, 0.0
        memory = _MEMORY * max(horizon, 0.5 / SLOTS)
        slot = min(int(now * SLOTS), SLOTS - 1)
        weight = np.exp(np.minimum(np.arange(SLOTS) - slot, 0) / SLOTS / memory)

        # Outages and bursts are passing things, judged against the median slot.
        burst = 0.0
        busy = np.flatnonzero((seen > 0) & (planned > 0))
        if len(busy):
            ratios = seen[busy] / planned[busy]
            order = ratios.argsort()
            mass = (weight * planned)[busy][order].cumsum()
            usual = planned * ratios[order[mass.searchsorted(mass[-1] / 2)]]
            weight[(seen == 0) & (usual > _NOISE_REQUESTS / 2)] = 0
            capped = np.minimum(seen, _BURST * usual + _NOISE_REQUESTS)
            burst = float((seen - capped)[max(slot - 1, 0) : slot + 1].sum())
            seen = capped
        seen_sum, planned_sum = float(weight @ seen), float(weight @ planned)
        if not guess:
            return seen_sum / max(planned_sum, TINY), burst
        trust = _TRAFFIC_WEIGHT * supply.daily_requests[part].sum() * math.exp(-now / memory)
        ratio = _shrunk(np.array(seen_sum), planned_sum * guess, trust * guess, _NOISE_REQUESTS)
        return guess * float(ratio), burst

    def _cost_ratio(self, supply: Supply, win_cost: float) -> Floats:
        """By level: live cost per request over the planned one."""
        seen, planned = above(self.spend_seen), above(self.spend_planned)
        if supply.plan:
            noise = _NOISE_WINS * np.maximum(supply.plan.win_cost, win_cost) + TINY
            trust = _PLAN_WEIGHT * supply.daily_requests.sum(axis=0) @ supply.cost
            whole = _shrunk(seen[_WHOLE], planned[_WHOLE], trust, noise)
        else:
            noise = np.full(BINS, _NOISE_WINS * win_cost + TINY)
            overall = (seen[_WHOLE, 0] + TINY) / (planned[_WHOLE, 0] + 1e-15)
            trust = np.zeros(BINS)
            whole = overall * _shrunk(seen[_WHOLE], planned[_WHOLE] * overall, 0.0, noise / 10)
        return whole * _shrunk(
            seen[_RECENT], planned[_RECENT] * whole, trust * whole * T("RT", 0.5), noise
        )


def _shrunk(
    seen: Floats, planned: Floats | float, trust: Floats | float, noise: Floats | float
) -> Floats:
    """Seen over planned, pulled toward 1. A plan that is out by over 2× soon loses its trust."""
    surprise = np.abs(np.log2((seen + noise) / (planned + noise)))
    weight = noise + trust / np.maximum(surprise, 1) ** 4
    ratio: Floats = (seen + weight) / (planned + weight)
    return ratio
