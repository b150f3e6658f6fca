"""Lets concurrent requests share one script call."""

import asyncio
import struct
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

from redis.crc import key_slot

from service.errors import Unavailable
from service.monitoring import metrics
from service.store.link import MOVED, Arg, RedisLink
from service.store.scripts import Script

MOST_ITEMS_PER_CALL = 256  # keeps Redis from blocking for more than a few milliseconds
# A saturated worker's loop turns seldom. With one call to a trip it would do little but shed.
MOST_ITEMS_PER_TRIP = 1_000
SMALL_TRIP_ITEMS = 32  # not worth splitting
MOST_WAITING_REQUESTS = 2_000
MOST_WAITING_ITEMS = 30_000

_MOVED_PAUSES_S = (0, 0.005, 0.015, 0.03, 0.05, 0.1, 0.1, 0.2, 0.2, 0.2)  # before each attempt
_KEY_INDEX = struct.Struct("<H")


class KeyGroup:
    """Keys of one hash tag that an item works on. Reuse the object: calls share it by identity."""

    __slots__ = ("keys", "slot")

    def __init__(self, keys: Sequence[bytes]) -> None:
        self.keys = tuple(keys)
        self.slot = key_slot(keys[0])


Item = tuple[KeyGroup, bytes]
Reply = Any  # what `decode` gave for the item, or Unavailable


@dataclass(slots=True)
class _Lane:
    shard: str
    waiting: deque[tuple[list[Item], "asyncio.Future[list[Reply]]"]] = field(default_factory=deque)
    waiting_items: int = 0
    task: "asyncio.Task[None] | None" = None


class Batcher:
    """Items that arrive while a call is in flight go out together in the next, with no timer.

    The script gets the groups' keys, each group once, and in ARGV[2] the items back to back, each
    behind the index in KEYS of its group's first key (`<H`). `args` follow. `decode` turns the
    script's reply into one reply per item. Each shard has its own queue, so a slow one delays
    no other.
    """

    def __init__(
        self,
        link: RedisLink,
        script: Script,
        decode: Callable[[Any], list[Reply]],
        args: Sequence[Arg] = (),
        wait_replicas: int = 0,
    ) -> None:
        self._link = link
        self._script = script
        self._decode = decode
        self._args = args
        self._wait_replicas = wait_replicas
        self._lanes: dict[str, _Lane] = {}

    def submit(self, items: list[Item]) -> Awaitable[list[Reply]]:
        return self._submit_to_shards(items) if self._link.sharded else self._enqueue("", items)

    async def _submit_to_shards(self, items: list[Item]) -> list[Reply]:
        """Items whose slot is being moved wait outside the queues, where they delay no others."""
        replies: list[Reply] = [MOVED] * len(items)
        unanswered: Sequence[int] = range(len(items))
        for pause_s in _MOVED_PAUSES_S:
            if pause_s:
                await asyncio.sleep(pause_s)
            by_shard: dict[str, list[int]] = {}
            for i in unanswered:
                by_shard.setdefault(self._link.shard_of(items[i][0].slot), []).append(i)
            parts = [
                (places, self._enqueue(shard, [items[i] for i in places]))
                for shard, places in by_shard.items()
            ]
            for places, future in parts:
                for i, reply in zip(places, await future, strict=True):
                    replies[i] = reply
            unanswered = [i for i in unanswered if replies[i] is MOVED]
            if not unanswered:
                break
        return replies

    def _enqueue(self, shard: str, items: list[Item]) -> "asyncio.Future[list[Reply]]":
        lane = self._lanes.get(shard) or self._lanes.setdefault(shard, _Lane(shard))
        future: asyncio.Future[list[Reply]] = asyncio.get_running_loop().create_future()
        if len(lane.waiting) >= MOST_WAITING_REQUESTS or lane.waiting_items >= MOST_WAITING_ITEMS:
            metrics.SHED.inc()
            future.set_result([Unavailable("overloaded; it is safe to try again")] * len(items))
            return future
        lane.waiting.append((items, future))
        lane.waiting_items += len(items)
        if lane.task is None:
            lane.task = asyncio.create_task(self._drain(lane))
        return future

    async def _drain(self, lane: _Lane) -> None:
        try:
            while lane.waiting:
                await self._send_next(lane)
        finally:
            lane.task = None

    async def _send_next(self, lane: _Lane) -> None:
        taken = []
        items: list[Item] = []
        # Half stay behind, so that Redis has them to work on while the worker answers these.
        enough = min(max(lane.waiting_items // 2, SMALL_TRIP_ITEMS), MOST_ITEMS_PER_TRIP)
        while lane.waiting and len(items) < enough:
            taken.append(lane.waiting.popleft())
            items += taken[-1][0]
        lane.waiting_items -= len(items)
        try:
            replies = await self._send(lane.shard, items)
        except Unavailable as error:
            # Those queued behind would wait out a second deadline only to fail as well.
            replies = [error] * (len(items) + lane.waiting_items)
            taken += lane.waiting
            lane.waiting.clear()
            lane.waiting_items = 0
        except Exception as error:
            for _, future in taken:
                if not future.done():
                    future.set_exception(error)
            return
        first = 0
        for own, future in taken:
            if not future.done():
                future.set_result(replies[first : first + len(own)])
            first += len(own)

    async def _send(self, shard: str, items: list[Item]) -> list[Reply]:
        if not self._link.sharded:
            return await self._call(shard, [items])
        by_slot: dict[int, list[int]] = {}
        for i, (group, _) in enumerate(items):
            by_slot.setdefault(group.slot, []).append(i)
        replies = await self._call(shard, [[items[i] for i in own] for own in by_slot.values()])
        by_place = dict(zip(chain.from_iterable(by_slot.values()), replies, strict=True))
        return [by_place[i] for i in range(len(items))]

    async def _call(self, shard: str, sets: list[list[Item]]) -> list[Reply]:
        """Items of different sets never share a script call."""
        parts = [
            items[first : first + MOST_ITEMS_PER_CALL]
            for items in sets
            for first in range(0, len(items), MOST_ITEMS_PER_CALL)
        ]
        calls = [self._pack(part) for part in parts]
        answers = await self._link.run_on_shard(shard, self._script, calls, self._wait_replicas)
        replies: list[Reply] = []
        for part, answer in zip(parts, answers, strict=True):
            failed = isinstance(answer, Unavailable)
            replies += [answer] * len(part) if failed else self._decode(answer)
        return replies

    def _pack(self, items: list[Item]) -> tuple[list[bytes], list[Arg]]:
        keys: list[bytes] = []
        indexes: dict[KeyGroup, bytes] = {}
        packed = []
        for group, payload in items:
            index = indexes.get(group)
            if index is None:
                index = indexes[group] = _KEY_INDEX.pack(len(keys) + 1)
                keys += group.keys
            packed.append(index + payload)
        return keys, [b"".join(packed), *self._args]
