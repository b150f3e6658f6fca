"""How far behind each reader of the feed is, so that an alert can come before a 410."""

from typing import Any

from service.journal.scripts import journal_script
from service.store.link import RedisLink

MOST_READERS = 20
FORGET_AFTER_S = 86_400  # one that has already missed charges, and no longer asks

_NOTE = journal_script("note_reader.lua")


class Readers:
    """Keeps each reader's position, and when it last asked."""

    def __init__(self, link: RedisLink) -> None:
        self._link = link
        self._key = link.index_key("journal:readers")

    async def note(self, name: str, position: int) -> None:
        if await self._link.run(_NOTE, [self._key], [name, position]):
            known = await self._stored()
            await self._forget(sorted(known, key=lambda name: known[name][1])[:-MOST_READERS])

    async def unread(self, kept: range) -> dict[str, int]:
        """`kept` is the positions that the feed has."""
        known, long_ago_s = await self._stored(), await self._link.now_s() - FORGET_AFTER_S
        gone = [name for name, (at, at_s) in known.items() if at < kept.start and at_s < long_ago_s]
        await self._forget(gone)
        return {name: max(kept.stop - at, 0) for name, (at, _) in known.items() if name not in gone}

    async def _stored(self) -> dict[str, tuple[int, float]]:
        async with self._link.session() as redis:
            stored: Any = await redis.hgetall(self._key)
        entries = ((name.decode(), *entry.split()) for name, entry in stored.items())
        return {name: (int(position), float(at_s)) for name, position, at_s in entries}

    async def _forget(self, names: list[str]) -> None:
        if names:
            async with self._link.session() as redis:
                await redis.hdel(self._key, *names)
