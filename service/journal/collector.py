"""Moves charges from the outboxes to the feed.

A worker empties the outboxes that it has booked into, and holds a lease while it lives. When a
lease lapses, another worker looks in every outbox. So a charge costs no round trip before it is
booked, and a killed worker's are found however many campaigns there are.
"""

import asyncio
import secrets
import struct
from collections.abc import Awaitable, Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from service.errors import ServiceError, Unavailable
from service.journal.feed import Feed
from service.journal.scripts import journal_script
from service.ledger.journal import FIRST_OUTBOX, Outboxes, outboxes_by_slot
from service.logs import log_fault
from service.store.batcher import Batcher, KeyGroup
from service.store.link import RedisLink

COLLECT_EVERY_S = 0.25
RENEW_EVERY_S = 1.0
LEASE_MS = 3500
SWEEP_EVERY_MS = 60_000
_OUTBOXES_PER_TRIP = 48  # about a millisecond of the worker
_BOOKINGS_PER_READ = 200  # of each outbox
_BYTES_PER_APPEND = 64_000  # about a millisecond of Redis

_OUTBOX, _LEASE = map(journal_script, ("outbox.lua", "lease.lua"))
_OUTBOX_ITEM = struct.Struct("<QQH")
_BOOKING_HEAD = struct.Struct("<QQIQI")

StreamId = tuple[int, int]
_NO_ID = (0, 0)


class Collector:
    """One worker's part in filling the feed. A booking is the charges of one script call."""

    def __init__(self, link: RedisLink, outboxes: Outboxes, feed: Feed) -> None:
        self._link = link
        self._outboxes = outboxes
        self._feed = feed
        self._batcher = Batcher(link, _OUTBOX, list, [feed.wait_replicas], feed.wait_replicas)
        self._name = secrets.token_hex(8)
        self._turn = asyncio.Lock()
        self._owes_sweep = True
        self._groups: dict[int, KeyGroup] = {}
        outboxes.is_on = feed.size > 0

    async def run_forever(self) -> None:
        if self._outboxes.is_on:
            await asyncio.gather(
                _repeat(self.renew_lease, RENEW_EVERY_S), _repeat(self.collect, COLLECT_EVERY_S)
            )

    async def renew_lease(self) -> None:
        lapsed = True  # for all we know, if the reply is lost
        try:
            keys = [self._link.index_key("journal:leases")]
            lapsed = await self._link.run(_LEASE, keys, [self._name, LEASE_MS, SWEEP_EVERY_MS])
        finally:
            self._owes_sweep |= bool(lapsed)

    async def sweep(self) -> None:
        """When it returns, the feed has every charge that was booked before."""
        self._owes_sweep = True
        await self.collect()

    async def catch_up(self) -> None:
        """For a reader, who then need not wait for what is quick to find. It never fails."""
        if self._link.sharded and self._turn.locked():
            return  # that may be a sweep, or wait for a shard that is down
        self._outboxes.watch([FIRST_OUTBOX])
        with suppress(ServiceError):
            await self.collect()

    async def collect(self) -> None:
        if not self._outboxes.is_on:
            return
        async with self._turn:
            if self._owes_sweep:
                await self._watch_all()
            by_shard: dict[str, list[int]] = {}
            for outbox in self._outboxes.take_watched():
                by_shard.setdefault(self._link.shard_of(self._group(outbox).slot), []).append(
                    outbox
                )
            moves = map(self._empty, by_shard.values())
            for failure in await asyncio.gather(*moves, return_exceptions=True):
                if failure:
                    raise failure

    async def _watch_all(self) -> None:
        async with self._link.session():  # connects, and so learns if Redis is a cluster
            pass
        if not self._link.sharded:
            # One call for two slots shows up any shards that hide behind one endpoint.
            await self._trim_and_read(dict.fromkeys((FIRST_OUTBOX, FIRST_OUTBOX + 1), _NO_ID), 0)
        self._owes_sweep = False
        self._outboxes.watch(outboxes_by_slot().values() if self._link.sharded else [FIRST_OUTBOX])

    async def _empty(self, outboxes: list[int]) -> None:
        """Those of one shard, so that a shard that is down holds up no other."""
        try:
            while outboxes:
                outboxes[-_OUTBOXES_PER_TRIP:] = await self._move(outboxes[-_OUTBOXES_PER_TRIP:])
        finally:
            self._outboxes.watch(outboxes)

    async def _move(self, outboxes: Sequence[int]) -> list[int]:
        """Returns those that have more. The feed drops a repeat, so it may stop anywhere."""
        read = await self._trim_and_read(dict.fromkeys(outboxes, _NO_ID), _BOOKINGS_PER_READ)
        bookings: list[tuple[StreamId, bytes]] = []
        last_ids: dict[int, StreamId] = {}
        for outbox, entries in read.items():
            for stream_id, (time_us, charges) in entries:
                ms, sequence = map(int, stream_id.split(b"-"))
                head = _BOOKING_HEAD.pack(ms, sequence, outbox, int(time_us), len(charges))
                last_ids[outbox] = ms, sequence
                bookings.append((last_ids[outbox], head + charges))
        for some in _in_parts(packed for _, packed in sorted(bookings)):
            await self._feed.append(some)
        await self._trim_and_read(last_ids, 0)
        return [outbox for outbox, entries in read.items() if len(entries) == _BOOKINGS_PER_READ]

    async def _trim_and_read(self, until: dict[int, StreamId], most: int) -> dict[int, Any]:
        items = [(self._group(n), _OUTBOX_ITEM.pack(*last, most)) for n, last in until.items()]
        replies = await self._batcher.replies(items)
        for reply in replies:
            if isinstance(reply, Unavailable):
                raise reply.with_traceback(None)
        return dict(zip(until, replies, strict=True))

    def _group(self, outbox: int) -> KeyGroup:
        if outbox not in self._groups:
            self._groups[outbox] = KeyGroup([self._outboxes.key(outbox)])
        return self._groups[outbox]


def _in_parts(bookings: Iterable[bytes]) -> Iterator[list[bytes]]:
    part: list[bytes] = []
    size = 0
    for booking in bookings:
        part.append(booking)
        if (size := size + len(booking)) >= _BYTES_PER_APPEND:
            yield part
            part, size = [], 0
    if part:
        yield part


async def _repeat(work: Callable[[], Awaitable[None]], every_s: float) -> None:
    while True:
        try:
            await work()
        except ServiceError:
            pass  # the link has logged it
        except Exception as error:
            log_fault("collecting charges failed", traceback=True, error=error)
        await asyncio.sleep(every_s)
