"""The one list of the latest charges."""

import asyncio
import re
from collections.abc import Sequence
from itertools import islice
from typing import Any, NamedTuple

from service.errors import Gone, Invalid, ServiceError
from service.journal.charges import ID_BYTES, Charge, owner_text, unpack_charge
from service.journal.readers import Readers
from service.journal.scripts import journal_script
from service.ledger.keys import BudgetRef
from service.slices import Slices
from service.store.batcher import KeyGroup
from service.store.link import Call, RedisLink

MOST_PER_READ = 1000
LATEST = 20
_SEARCHED_PER_CALL = 2000  # about a millisecond of Redis
_UNPACKED_PER_TURN = 100
_MOST_SEARCHES_KEPT = 200
_CURSOR = re.compile(rf"(\d{{1,15}})-((?:[0-9a-f]{{{2 * ID_BYTES}}})?)", re.ASCII)
_APPEND, _READ, _SEARCH = map(journal_script, ("append.lua", "read.lua", "search.lua"))


class Cursor(NamedTuple):
    """A reader's place: how many charges came before it, and the id of the last of them.

    The id tells when Redis has lost that charge, and another has taken its position.
    """

    position: int
    last_id: bytes

    def __str__(self) -> str:
        return f"{self.position}-{self.last_id.hex()}"

    @classmethod
    def parse(cls, text: str) -> "Cursor":
        if not (found := _CURSOR.fullmatch(text)):
            raise Invalid.field("after", "should be the `next` of an earlier reply", "query")
        return cls(int(found[1]), bytes.fromhex(found[2]))


class _Search(NamedTuple):
    """A campaign's latest charges before a place in the feed, newest first."""

    until: Cursor
    charges: list[Charge]


class Feed:
    """Keeps the latest `size` charges of all campaigns, in the order that they were collected."""

    def __init__(self, link: RedisLink, size: int, wait_replicas: int) -> None:
        self.size = size
        self.wait_replicas = wait_replicas
        self._link = link
        self._keys = KeyGroup([link.index_key("journal"), link.index_key("journal:state")])
        self.readers = Readers(link)
        self._searches: dict[BudgetRef, _Search] = {}

    async def append(self, bookings: Sequence[bytes]) -> None:
        """Takes them packed as lua/append.lua reads them."""
        call: Call = (self._keys.keys, [self.size, b"".join(bookings)])
        shard = self._link.shard_of(self._keys.slot)
        (reply,) = await self._link.run_on_shard(shard, _APPEND, [call], self.wait_replicas)
        if isinstance(reply, ServiceError):
            raise reply.with_traceback(None)

    async def read(self, after: Cursor | None, limit: int) -> tuple[list[Charge], Cursor]:
        dropped, _, before, packed = await self._read(after.position if after else None, limit)
        start = after or Cursor(dropped, before[:ID_BYTES])
        if start.position < dropped:
            raise Gone(
                f"{dropped - start.position:,} charges after this place are no longer kept. "
                "Leave out `after` to go on from the oldest that is"
            )
        if start.last_id != before[:ID_BYTES] or (start.position and not before):
            raise Gone(
                "this place is not in the journal: Redis was emptied, or lost its latest writes. "
                "Leave out `after` to go on from the oldest charge, and skip the ids that you have"
            )
        end = Cursor(start.position + len(packed), packed[-1][:ID_BYTES]) if packed else start
        charges: list[Charge] = []
        for first in range(0, len(packed), _UNPACKED_PER_TURN):
            charges += map(unpack_charge, packed[first : first + _UNPACKED_PER_TURN])
            await asyncio.sleep(0)  # bids go between; a longer rest would slow readers too much
        return charges, end

    async def span(self) -> range:
        """The positions of the charges that are kept."""
        dropped, kept, _, _ = await self._read(None, 0)
        return range(dropped, dropped + kept)

    async def latest(self, ref: BudgetRef) -> list[Charge]:
        """A campaign's or an account's, newest first. Asking again searches only what is new."""
        span, earlier = await self.span(), self._searches.pop(ref, None)
        until = await self._cursor_at(span.stop)
        if earlier is None or earlier.until != await self._cursor_at(earlier.until.position):
            earlier = _Search(Cursor(span.start, b""), [])
        found: list[Charge] = []
        slices, first = Slices(), earlier.until.position
        for last in range(span.stop - 1, first - 1, -_SEARCHED_PER_CALL):
            args = (max(last - _SEARCHED_PER_CALL + 1, first), last, owner_text(ref))
            packed = await self._link.run(_SEARCH, self._keys.keys, args)
            charges = map(unpack_charge, reversed(packed))
            found += islice((charge for charge in charges if charge.is_of(ref)), LATEST)
            if len(found) >= LATEST:
                break
            await slices.rest_if_due()
        self._searches[ref] = search = _Search(until, (found + earlier.charges)[:LATEST])
        if len(self._searches) > _MOST_SEARCHES_KEPT:
            del self._searches[next(iter(self._searches))]
        return search.charges

    async def _cursor_at(self, position: int) -> Cursor:
        _, _, before, _ = await self._read(position, 0)
        return Cursor(position, before[:ID_BYTES])

    async def _read(self, position: int | None, limit: int) -> Any:
        args = ("" if position is None else position, limit)
        return await self._link.run(_READ, self._keys.keys, args)
