"""Which campaigns, accounts or allocators exist.

It lives apart from their balances, so that balances which vanish are noticed, not made anew.
"""

from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple

from service import metrics
from service.errors import Conflict, LedgerLost, NotFound, Unavailable
from service.logs import log_fault
from service.store.batcher import Batcher, KeyGroup
from service.store.format import directory_name
from service.store.link import RedisLink
from service.store.scripts import load_script

_FIND_ENTRIES = load_script("find_entries.lua")
_SWAP_ENTRIES = load_script("swap_entries.lua")


def ledger_lost(owner: str, in_account: bool = False) -> LedgerLost:
    """For one that the directory lists but whose balances are gone. Counts it and logs it."""
    metrics.LOST_LEDGERS.inc()
    log_fault("balances are missing from Redis; not bidding", budget=owner)
    return LedgerLost(f"{owner} or of its account" if in_account else owner)


class Stage(StrEnum):
    """Entry and balances may be on different shards, so creation and removal take two steps."""

    CREATING = "creating"
    READY = "ready"
    DELETING = "deleting"


class Entry(NamedTuple):
    """What the directory knows of one name."""

    stage: Stage
    account: str | None = None

    def encode(self) -> str:
        return f"{self.stage} {self.account or ''}"

    @classmethod
    def decode(cls, stored: bytes | str) -> "Entry":
        stage, account = (stored.decode() if isinstance(stored, bytes) else stored).split(" ")
        return cls(Stage(stage), account or None)


class Swap(NamedTuple):
    """A compare-and-set of one name's entry."""

    name: str
    expected: Entry | None
    new: Entry | None


class Directory:
    """The names of one kind, in order, each with its Entry."""

    def __init__(self, link: RedisLink, kind: str) -> None:
        self.kind = kind
        self._link = link
        self._entries = link.index_key(directory_name(kind))
        self._order = link.index_key(f"{kind}:order")
        self._group = KeyGroup([self._entries])
        self._lookups = Batcher(link, _FIND_ENTRIES, list)

    def not_found(self, name: str) -> NotFound:
        return NotFound(f"no {self.kind} {name!r}")

    def being_deleted(self, name: str) -> Conflict:
        return Conflict(f"{self.kind} {name!r} is being deleted; if that stalled, DELETE again")

    async def entries(self, names: Sequence[str]) -> list[Entry | None]:
        """Batched, since a worker that has just started gets every bid's lookup at once."""
        encoded = (name.encode() for name in names)
        items = [(self._group, len(name).to_bytes(2, "little") + name) for name in encoded]
        stored = await self._lookups.replies(items)
        for entry in stored:
            if isinstance(entry, Unavailable):
                raise entry.with_traceback(None)
        return [Entry.decode(entry) if entry else None for entry in stored]

    async def find(self, name: str, any_stage: bool = False) -> Entry:
        (entry,) = await self.entries([name])
        if entry is None or not (any_stage or entry.stage == Stage.READY):
            raise self.not_found(name)
        return entry

    async def page(self, after: str | None, limit: int) -> list[str]:
        least = "-" if after is None else f"({after}"
        async with self._link.session() as redis:
            names = await redis.zrangebylex(self._order, least, "+", 0, limit)
        return [name.decode() if isinstance(name, bytes) else name for name in names]

    async def count(self) -> int:
        async with self._link.session() as redis:
            return int(await redis.zcard(self._order))

    async def claim(self, name: str, account: str | None = None) -> Entry:
        """The entry that exists, or else a new one in the stage CREATING."""
        entry = await self.swap(name, None, Entry(Stage.CREATING, account))
        if entry is None or entry.stage == Stage.DELETING:
            raise self.being_deleted(name)
        return entry

    async def mark_deleting(self, name: str, entry: Entry) -> Entry:
        deleting = Entry(Stage.DELETING, entry.account)
        if await self.swap(name, entry, deleting) != deleting:
            raise Conflict(f"{self.kind} {name!r} changed while it was being deleted; try again")
        return deleting

    async def swap(self, name: str, expected: Entry | None, new: Entry | None) -> Entry | None:
        """Compare-and-set. Returns the entry as it stands afterwards."""
        return (await self.swap_many([Swap(name, expected, new)]))[0]

    async def swap_many(self, swaps: Sequence[Swap]) -> list[Entry | None]:
        args = []
        for name, expected, new in swaps:
            args += [name, expected.encode() if expected else "", new.encode() if new else ""]
        keys = [self._entries, self._order]
        stored = await self._link.run(_SWAP_ENTRIES, keys, args) if swaps else []
        return [Entry.decode(entry) if entry else None for entry in stored]
