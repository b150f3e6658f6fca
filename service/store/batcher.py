"""Lets concurrent requests share one script call."""

import asyncio
import struct
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from redis.crc import key_slot

from service.errors import Unavailable
from service.monitoring import metrics
from service.store.link import Arg, RedisLink
from service.store.scripts import Script

MOST_ITEMS_PER_CALL = 256  # keeps Redis from blocking for more than a few milliseconds
MOST_WAITING_REQUESTS = 2_000
MOST_WAITING_ITEMS = 30_000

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
        if len(items) == 1:
            return self._enqueue(self._link.shard_of(items[0][0].slot), items)
        return self._submit_in_parts(items)

    async def _submit_in_parts(self, items: list[Item]) -> list[Reply]:
        if not self._link.sharded and len(items) <= MOST_ITEMS_PER_CALL:
            return await self._enqueue("", items)
        replies: list[Reply] = [None] * len(items)
        parts = []
        shards = [self._link.shard_of(group.slot) for group, _ in items]
        for shard, places in _places_by(shards).items():
            for first in range(0, len(places), MOST_ITEMS_PER_CALL):
                part = places[first : first + MOST_ITEMS_PER_CALL]
                parts.append((part, self._enqueue(shard, [items[i] for i in part])))
        for part, future in parts:
            for i, reply in zip(part, await future, strict=True):
                replies[i] = reply
        return replies

    def _enqueue(self, shard: str, items: list[Item]) -> "asyncio.Future[list[Reply]]":
        lane = self._lanes.get(shard) or self._lanes.setdefault(shard, _Lane())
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
        while lane.waiting and len(items) + len(lane.waiting[0][0]) <= MOST_ITEMS_PER_CALL:
            taken.append(lane.waiting.popleft())
            items += taken[-1][0]
        lane.waiting_items -= len(items)
        try:
            replies = await self._send(items)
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

    async def _send(self, items: list[Item]) -> list[Reply]:
        if not self._link.sharded:
            return (await self._call([items]))[0]
        by_slot = list(_places_by([group.slot for group, _ in items]).values())
        answers = await self._call([[items[i] for i in places] for places in by_slot])
        replies: list[Reply] = [None] * len(items)
        for places, answer in zip(by_slot, answers, strict=True):
            for i, reply in zip(places, answer, strict=True):
                replies[i] = reply
        return replies

    async def _call(self, parts: list[list[Item]]) -> list[list[Reply]]:
        calls = [self._pack(part) for part in parts]
        answers = await self._link.run_many(self._script, calls, True, self._wait_replicas)
        return [
            [answer] * len(part) if isinstance(answer, Unavailable) else self._decode(answer)
            for part, answer in zip(parts, answers, strict=True)
        ]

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


def _places_by(labels: Sequence[Any]) -> dict[Any, list[int]]:
    places: dict[Any, list[int]] = {}
    for i, label in enumerate(labels):
        places.setdefault(label, []).append(i)
    return places
