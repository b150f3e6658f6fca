"""Outboxes: where a script that books money leaves its charges.

A script can write only in one Cluster slot, so each slot has an outbox, and a Redis with no shards
needs only one. An outbox belongs to no campaign, so it outlives them, and their number is bounded.
"""

import time
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import count
from typing import Any

from redis.crc import REDIS_CLUSTER_HASH_SLOTS, key_slot

from service.store.link import Call, RedisLink
from service.store.scripts import Script

FIRST_OUTBOX = 0
_STRAGGLER_S = 30  # a call that timed out may still run, this much later


@cache
def outboxes_by_slot() -> dict[int, int]:
    """An outbox is named by the least number that, as a hash tag, falls in its slot."""
    found: dict[int, int] = {}
    numbers = count(FIRST_OUTBOX)
    while len(found) < REDIS_CLUSTER_HASH_SLOTS:
        number = next(numbers)
        found.setdefault(key_slot(b"%d" % number), number)
    return found


class Outboxes:
    """Gives each script call its outbox, and notes which of them this worker must empty."""

    def __init__(self, link: RedisLink) -> None:
        self._link = link
        self.is_on = True
        self._watched_until_s: dict[int, float] = {}

    def key(self, outbox: int) -> bytes:
        return b"%s:{%d}:outbox" % (self._link.key_prefix.encode(), outbox)

    async def run_on_shard(
        self, shard: str, script: Script, calls: Sequence[Call], wait_replicas: int = 0
    ) -> list[Any]:
        """As the link's, for a script that uses lua/journal.lua."""
        if not self.is_on:
            return await self._link.run_on_shard(shard, script, calls, wait_replicas)
        used = [self._beside(keys[0]) for keys, _ in calls]
        calls = [([*keys, self.key(n)], args) for n, (keys, args) in zip(used, calls, strict=True)]
        try:
            replies = await self._link.run_on_shard(shard, script, calls, wait_replicas)
        except BaseException:
            self.watch(used, _STRAGGLER_S)
            raise
        self.watch(used)
        return replies

    def watch(self, outboxes: Iterable[int], for_s: float = 0) -> None:
        until_s, watched = time.monotonic() + for_s, self._watched_until_s
        for outbox in outboxes:
            watched[outbox] = max(until_s, watched.get(outbox, 0))

    def take_watched(self) -> list[int]:
        """Those that may have charges. The caller must `watch` any that it fails to empty."""
        watched, now_s = self._watched_until_s, time.monotonic()
        self._watched_until_s = {n: until_s for n, until_s in watched.items() if until_s > now_s}
        return list(watched)

    def _beside(self, key: bytes) -> int:
        return outboxes_by_slot()[key_slot(key)] if self._link.sharded else FIRST_OUTBOX
