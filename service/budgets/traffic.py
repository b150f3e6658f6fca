"""What a time zone's campaigns have shown of its day and week, for those that have no plan yet.

Redis keeps a fixed sample of each zone's days: for each of the last 8 dates, the busiest campaign
in each of 32 slots. So neither memory nor commands grow with the number of campaigns.
"""

import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from pacing_core.pacing.levels import Floats
from pacing_core.pacing.packing import FormatError
from pacing_core.pacing.plan import DayRecord
from pacing_core.pacing.plan.from_others import DayTraffic, common_week
from pacing_core.period import DAY_S
from service.budgets.snapshot import Snapshot
from service.store.link import RedisLink

_SLOTS, _DATES = 32, 8
_GOOD_FOR_S = 600  # a worker's reading of a zone
_KEPT_S = 30 * DAY_S  # a zone that no campaign uses any more
_LEAST_REQUESTS = 20  # of a day that is worth a slot
_NEWS_HOURS = 0.5  # how much more of its day a campaign must have seen to write it again
_BUSIER = 1.5  # than a slot's holder, to take its place


@dataclass
class _Sample:
    """One zone's days by slot, as this worker last read or wrote them."""

    read_s: float
    days: dict[bytes, DayTraffic] = field(default_factory=dict)

    @cached_property
    def week(self) -> Floats | None:
        return common_week(list(self.days.values()))


class SharedTraffic:
    """Two workers may overwrite each other's writes, which costs only a poorer sample."""

    def __init__(self, link: RedisLink) -> None:
        self._link = link
        self._samples: dict[str, _Sample] = {}

    async def week(self, timezone: str, now_s: float) -> Floats | None:
        """By weekday and half hour. None until campaigns there have shown about a day."""
        return (await self._sample(timezone, now_s)).week

    async def offer(self, snapshot: Snapshot, records: Sequence[DayRecord]) -> None:
        """Takes a campaign's days into the sample, unless it runs only in some hours."""
        settings = snapshot.settings
        records = [record for record in records if record.requests.sum() >= _LEAST_REQUESTS]
        if snapshot.ref.kind != "campaign" or settings.dayparts or not records:
            return
        sample = await self._sample(settings.timezone, snapshot.now_s)
        campaign, news = zlib.crc32(snapshot.ref.id.encode()), {}
        for record in records:
            day = DayTraffic(campaign, record.day, record.requests, record.watched)
            slot = b"%d:%d" % (record.day % _DATES, campaign % _SLOTS)
            if slot not in sample.days or _replaces(day, sample.days[slot]):
                news[slot] = day
        if news:
            sample.days |= news
            packed: dict[Any, bytes] = {slot: day.to_bytes() for slot, day in news.items()}
            async with self._link.session() as redis:
                await redis.hset(self._key(settings.timezone), mapping=packed)
                await redis.expire(self._key(settings.timezone), _KEPT_S)

    async def _sample(self, timezone: str, now_s: float) -> _Sample:
        sample = self._samples.get(timezone)
        if sample is None or abs(now_s - sample.read_s) >= _GOOD_FOR_S:
            async with self._link.session() as redis:
                stored: Any = await redis.hgetall(self._key(timezone))
            sample = self._samples[timezone] = _Sample(now_s)
            for slot, packed in stored.items():
                with suppress(FormatError):  # the slot is then free
                    sample.days[slot] = DayTraffic.from_bytes(packed)
        return sample

    def _key(self, timezone: str) -> bytes:
        return self._link.index_key(f"traffic:{timezone}")


def _replaces(day: DayTraffic, held: DayTraffic) -> bool:
    if day.day != held.day:
        return day.day > held.day
    if day.campaign == held.campaign:
        return bool(day.watched.sum() >= held.watched.sum() + _NEWS_HOURS)
    return bool(day.requests.sum() > _BUSIER * held.requests.sum())
