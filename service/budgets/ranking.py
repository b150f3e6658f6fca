"""The index of listings, which every step writes to and every list is read from.

A gap from the plan grows with no step, so no stored order would stay true. A list reads all rows
instead, a few at a time, and keeps the best of each few.
"""

import asyncio
import heapq
from collections.abc import AsyncIterator, Callable, Sequence
from itertools import islice
from typing import Any, NamedTuple

from service.budgets.listing import Columns, Listing
from service.budgets.selection import Ranked, Selection
from service.budgets.snapshot import Snapshot
from service.ledger.keys import BudgetRef, Kind
from service.store.directory import Directory
from service.store.format import directory_name
from service.store.link import RedisLink
from service.store.scripts import load_script

_ROWS_PER_TRIP = 1000  # about a millisecond of Redis, and one of the worker
_MOST_FILLED_IN = 500  # for one list
_RANK = load_script("rank.lua")

ReadSnapshots = Callable[[Kind, Sequence[str]], AsyncIterator[Snapshot]]


class RankedPage(NamedTuple):
    """One page of those that match."""

    ids: list[str]
    matches: int
    searched: int  # how many rows were read to find them
    unlisted: int  # not looked at: an earlier release stored them, and no step has listed them


class Ranking:
    """Searches, filters and sorts all campaigns, or all accounts."""

    def __init__(self, link: RedisLink, read: ReadSnapshots) -> None:
        self._link = link
        self._read = read
        self._reading = asyncio.Lock()  # lists take turns, so that bids wait behind only one

    def _key(self, kind: Kind) -> bytes:
        return self._link.index_key(f"{kind}:rows")

    async def write(self, listings: Sequence[Listing]) -> None:
        for kind in {listing.ref.kind for listing in listings}:
            keys = [self._key(kind), self._link.index_key(directory_name(kind))]
            rows = [part for ref, row in listings if ref.kind == kind for part in (ref.id, row)]
            await self._link.run(_RANK, keys, rows)

    async def mark_lost(self, ref: BudgetRef) -> None:
        await self.write([Listing.lost(ref, await self._link.now_s())])

    async def remove(self, kind: Kind, name: str) -> None:
        async with self._link.session() as redis:
            await redis.hdel(self._key(kind), name)

    async def page(
        self, offset: int, limit: int, selection: Selection | None = None, kind: Kind = "campaign"
    ) -> RankedPage:
        """By default of campaigns: the broken first, and then the furthest from plan."""
        selection = selection or Selection()
        async with self._reading:
            now_s, unlisted = await self._link.now_s(), await self._fill_in(kind)
            stopped = await self._stopped_accounts(now_s) if selection.depends_on_accounts else ()
            runs, matches, searched = [], 0, 0
            async for rows in self._scan(kind):
                ranked = selection.ranked(rows, now_s, stopped)
                runs.append(ranked[: offset + limit])
                matches, searched = matches + len(ranked), searched + len(rows)
            ids = await _merged(runs, selection.reverse, offset, limit) if offset < matches else []
        return RankedPage(ids, matches, searched, unlisted)

    async def _scan(self, kind: Kind) -> AsyncIterator[dict[bytes, bytes]]:
        cursor: int | None = None
        while cursor != 0:
            async with self._link.session() as redis:
                rows: Any
                cursor, rows = await redis.hscan(self._key(kind), cursor or 0, count=_ROWS_PER_TRIP)
            yield rows

    async def _stopped_accounts(self, now_s: float) -> set[bytes]:
        await self._fill_in("account")
        stopped: set[bytes] = set()
        async for rows in self._scan("account"):
            is_open = Columns(rows.values(), now_s).may_bid.tolist()
            stopped.update(id for id, may_bid in zip(rows, is_open, strict=True) if not may_bid)
        return stopped

    async def _fill_in(self, kind: Kind) -> int:
        """Lists some that have no row, and says how many others have none."""
        directory, after = Directory(self._link, kind), None
        async with self._link.session() as redis:
            listed = await redis.hlen(self._key(kind))
        unlisted = await directory.count() - listed
        wanted = min(unlisted, _MOST_FILLED_IN)
        missing: list[str] = []
        while len(missing) < wanted and (names := await directory.page(after, _ROWS_PER_TRIP)):
            async with self._link.session() as redis:
                rows: Any = await redis.hmget(self._key(kind), names)
            missing += [name for name, row in zip(names, rows, strict=True) if row is None]
            after = names[-1]
        if missing:
            await self.write(
                [Listing.of(read) async for read in self._read(kind, missing[:wanted])]
            )
        return unlisted - wanted


async def _merged(runs: list[Ranked], reverse: bool, offset: int, limit: int) -> list[str]:
    in_order = heapq.merge(*runs, reverse=reverse)
    for passed in range(0, offset, _ROWS_PER_TRIP):
        list(islice(in_order, min(offset - passed, _ROWS_PER_TRIP)))
        await asyncio.sleep(0)
    # A scan gives a row twice if Redis shrinks the hash meanwhile.
    return list(dict.fromkeys(id.decode() for _, id in islice(in_order, limit)))
