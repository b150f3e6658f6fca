"""Lets concurrent requests share one script call."""

import asyncio
import struct
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, NamedTuple

from redis.crc import key_slot

from service import metrics
from service.errors import Unavailable
from service.store.link import CROSS_SLOT, MOVED, Arg, Call, RedisLink
from service.store.scripts import Script

MOST_ITEMS_PER_CALL = 256  # keeps Redis from blocking for more than a few milliseconds
# A saturated worker's loop turns seldom. With one call to a trip it would do little but shed.
MOST_ITEMS_PER_TRIP = 1_000
SMALL_TRIP_ITEMS = 32  # not worth splitting
MOST_WAITING_ITEMS = 30_000

_MOVED_PAUSES_S = (0.005, 0.015, 0.03, 0.05, 0.1, 0.1, 0.2, 0.2, 0.2)  # between attempts
_KEY_INDEX = struct.Struct("<H")


class KeyGroup:
    """Keys of one hash tag that an item works on. Reuse the object: calls share it by identity."""

    __slots__ = ("keys", "rank", "slot")

    def __init__(self, keys: Sequence[bytes], slot: int | None = None) -> None:
        self.keys = tuple(keys)
        self.slot = key_slot(keys[0]) if slot is None else slot
        self.rank = self.slot << 64 | id(self)  # sorts by slot, and keeps a group together


Item = tuple[KeyGroup, bytes]  # the keys and the packed request; a plain pair, made for every bid
Reply = Any  # what `decode` gave for the item, or Unavailable
# Gets an item's place and its reply as soon as that is known, so that none waits for another.
Deliver = Callable[[int, Any], None]
Run = Callable[[str, Script, Sequence[Call], int], Awaitable[list[Any]]]  # as `run_on_shard`


def shed() -> Unavailable:
    metrics.SHED.inc()
    return Unavailable("overloaded; it is safe to try again")


class _Submission(NamedTuple):
    """One caller's items, and where their replies go."""

    items: list[Item]
    replies: "asyncio.Future[list[Reply]]"


@dataclass(slots=True)
class _Lane:
    """The queue for one shard."""

    shard: str
    waiting: deque[_Submission] = field(default_factory=deque)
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
        run: Run | None = None,
    ) -> None:
        self._link = link
        self._run = run or link.run_on_shard
        self._script = script
        self._decode = decode
        self._args = args
        self._wait_replicas = wait_replicas
        self._lanes: dict[str, _Lane] = {}

    async def submit(self, items: list[Item], deliver: Deliver) -> None:
        if self._link.sharded:
            await self._submit_to_shards(dict(enumerate(items)), deliver, _MOVED_PAUSES_S)
        elif items:
            for place, reply in enumerate(await self._enqueue("", items)):
                deliver(place, reply)

    async def replies(self, items: list[Item]) -> list[Reply]:
        replies: list[Reply] = [None] * len(items)
        await self.submit(items, replies.__setitem__)
        return replies

    async def _submit_to_shards(
        self, items: dict[int, Item], deliver: Deliver, pauses_s: Sequence[float]
    ) -> None:
        """Items whose slot is being moved wait outside the queues, where they delay no others."""

        async def submit_to(shard: str, places: list[int]) -> None:
            moved = {}
            replies = await self._enqueue(shard, [items[place] for place in places])
            for place, reply in zip(places, replies, strict=True):
                if reply is MOVED and pauses_s:
                    moved[place] = items[place]
                else:
                    deliver(place, reply)
            if moved:
                await asyncio.sleep(pauses_s[0])
                await self._submit_to_shards(moved, deliver, pauses_s[1:])

        by_shard: dict[str, list[int]] = {}
        for place, (group, _) in items.items():
            by_shard.setdefault(self._link.shard_of(group.slot), []).append(place)
        await asyncio.gather(*(submit_to(*part) for part in by_shard.items()))

    def _enqueue(self, shard: str, items: list[Item]) -> "asyncio.Future[list[Reply]]":
        lane = self._lanes.get(shard) or self._lanes.setdefault(shard, _Lane(shard))
        future: asyncio.Future[list[Reply]] = asyncio.get_running_loop().create_future()
        if lane.waiting_items >= MOST_WAITING_ITEMS:
            future.set_result([shed()] * len(items))
            return future
        lane.waiting.append(_Submission(items, future))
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
            items += taken[-1].items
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
        # A call costs mostly by the key groups in it, so a group's items go together, in order.
        slot_at = [group.slot for group, _ in items].__getitem__
        order = sorted(range(len(items)), key=[group.rank for group, _ in items].__getitem__)
        by_slot = self._link.sharded
        sets = [list(own) for _, own in groupby(order, slot_at)] if by_slot else [order]
        parts = [
            places[first : first + MOST_ITEMS_PER_CALL]
            for places in sets
            for first in range(0, len(places), MOST_ITEMS_PER_CALL)
        ]
        calls = [self._pack([items[place] for place in part]) for part in parts]
        answers = await self._run(shard, self._script, calls, self._wait_replicas)
        replies: list[Reply] = [None] * len(items)
        for part, answer in zip(parts, answers, strict=True):
            failed = isinstance(answer, Unavailable)
            decoded = [answer] * len(part) if failed else self._decode(answer)
            for place, reply in zip(part, decoded, strict=True):
                replies[place] = reply
        if not by_slot and CROSS_SLOT in answers:  # those calls did not run
            again = [place for place, reply in enumerate(replies) if reply is CROSS_SLOT]
            resent = await self._send(shard, [items[place] for place in again])
            for place, reply in zip(again, resent, strict=True):
                replies[place] = reply
        return replies

    def _pack(self, items: list[Item]) -> tuple[list[bytes], list[Arg]]:
        keys: list[bytes] = []
        indexes: dict[KeyGroup, bytes] = {}
        packed: list[bytes] = []
        for group, payload in items:
            index = indexes.get(group)
            if index is None:
                index = indexes[group] = _KEY_INDEX.pack(len(keys) + 1)
                keys += group.keys
            packed += index, payload
        return keys, [b"".join(packed), *self._args]
