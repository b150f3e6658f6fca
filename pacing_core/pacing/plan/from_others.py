"""The week of traffic that a time zone's campaigns have in common."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from pacing_core.pacing.gaps import outages_by_hour
from pacing_core.pacing.levels import TINY, Floats
from pacing_core.pacing.packing import pack, unpack
from pacing_core.pacing.plan.record import HOURS
from pacing_core.pacing.plan.timeline import weekday_traffic
from pacing_core.period import BUCKETS

_TAG = b"trf1"
_LEAST_CAMPAIGNS = 2
_LEAST_REQUESTS = 200
_LEAST_HOURS = 20  # of the day, that some campaign has watched
_TELLING_HOURS = 6  # in fewer, a campaign shows little but its own level
_LEAST_TRAFFIC = 0.01  # of the mean
_ALIKE = 0.1  # the mean squared miss, beyond chance, at which a campaign counts for a quarter
_ROUNDS = 16


class DayTraffic(NamedTuple):
    """One campaign's requests on one day, by hour."""

    campaign: int  # any number that tells it from the others
    day: int
    requests: Floats
    watched: Floats  # share of each hour

    def to_bytes(self) -> bytes:
        return pack(_TAG, [self.campaign, self.day], [self.requests, self.watched])

    @classmethod
    def from_bytes(cls, packed: bytes) -> Self:
        (campaign, day), (requests, watched) = unpack(_TAG, packed)
        return cls(int(campaign), int(day), requests, watched)


def common_week(days: Sequence[DayTraffic]) -> Floats | None:
    """By weekday and bucket, with a mean of 1. None until campaigns have shown about a day.

    No campaign counts for more than the median one, and one unlike the rest counts for little.
    """
    requests, watched = _by_campaign([day for day in days if day.requests.any()])
    sizes = requests.sum(axis=(1, 2))
    known = np.flatnonzero(watched.max(axis=(0, 1), initial=0) >= 0.5)
    if len(sizes) < _LEAST_CAMPAIGNS or len(known) < _LEAST_HOURS:
        return None

    # Requests are fitted as (the campaign's level) × (the hour's traffic) × (the time watched).
    seen, hours, traffic = requests.sum(axis=1), watched.sum(axis=1), np.ones(HOURS)
    likeness = np.ones(len(sizes))
    for _ in range(_ROUNDS):
        levels = sizes / (hours @ traffic + TINY)
        weights = likeness * np.minimum(np.quantile(levels, 0.5, method="lower") / levels, 1)
        traffic = (weights @ seen + 1) / ((weights * levels) @ hours + 1)
        expected = levels[:, None] * hours * traffic
        misses = ((seen - expected) ** 2 / (expected + 1) - (hours > 0)).sum(axis=1)
        likeness = (1 + np.maximum(misses, 0) / sizes / _ALIKE) ** -2
        likeness = np.minimum(likeness / np.quantile(likeness, 0.5, method="lower"), 1)
    if weights @ sizes < _LEAST_REQUESTS:
        return None
    traffic = np.interp(np.arange(HOURS), known, traffic[known], period=HOURS)
    exposure = np.tensordot(weights * levels / levels.min(), watched, 1)
    week = traffic * weekday_traffic(np.tensordot(weights, requests, 1), exposure)
    week = np.repeat(np.maximum(week, _LEAST_TRAFFIC * week.mean()), BUCKETS // HOURS, axis=1)
    common: Floats = week / week.mean()
    return common


def _by_campaign(days: Sequence[DayTraffic]) -> tuple[Floats, Floats]:
    """Requests and time watched, by campaign, weekday and hour. Outages are left out."""
    names = sorted({day.campaign for day in days})
    requests, watched = np.zeros((2, len(names), 7, HOURS))
    for place, name in enumerate(names):
        own = [day for day in days if day.campaign == name]
        weekdays = [(day.day - 1) % 7 for day in own]
        seen, hours = np.array([day.requests for day in own]), np.array([d.watched for d in own])
        reached = ~outages_by_hour(seen, hours) & (hours > 0)
        np.add.at(requests[place], weekdays, seen * reached)
        np.add.at(watched[place], weekdays, hours * reached)
    telling = requests.any(axis=(1, 2)) & (watched.sum(axis=(1, 2)) >= _TELLING_HOURS)
    return requests[telling], watched[telling]
