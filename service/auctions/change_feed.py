"""Tells every worker which campaigns and accounts have had a step or an edit.

On Cluster a commit cannot write to the feed, so its worker does so just after. A crash between the
two loses an entry, which is why a cached rule also has a lifetime.
"""

import asyncio
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from service.errors import Unavailable
from service.ledger.keys import BudgetRef
from service.store.clock import RedisClock
from service.store.link import RedisLink
from service.store.scripts import load_script

MOST_KEPT = 20_000

_LUA = Path(__file__).parent / "lua"
_PUBLISH, _READ = load_script(_LUA / "publish_changes.lua"), load_script(_LUA / "read_changes.lua")
_MOST_PER_CALL = 2_000
_PAUSE_S = 0.05  # between two calls, so that a busy worker's changes share them


class Changes(NamedTuple):
    """The ids of those that have changed."""

    campaigns: list[str]
    accounts: list[str]


class ChangeFeed:
    """One worker's end of the feed."""

    def __init__(self, link: RedisLink) -> None:
        self.clock = RedisClock(link)
        self._link = link
        self._keys = [link.index_key("changes"), link.index_key("changes:position")]
        self._position = 0
        self._unpublished: set[str] = set()
        self._publishing: asyncio.Task[None] | None = None

    def publish(self, ref: BudgetRef) -> None:
        """In the background, and again until Redis takes it."""
        self._unpublished.add(ref.kind[0] + ref.id)
        if self._publishing is None or self._publishing.done():
            self._publishing = asyncio.create_task(self._keep_publishing())

    async def read(self) -> Changes | None:
        """Those since the last call. None if some are gone, so that anything may have changed."""
        redis_ms, self._position, entries = await self._link.run(
            _READ, self._keys, [self._position]
        )
        self.clock.set(redis_ms)
        if entries is None:
            return None
        names = [entry.decode() for entry in entries]
        return Changes(*([name[1:] for name in names if name[0] == kind] for kind in "ca"))

    async def close(self) -> None:
        if self._publishing is not None:
            self._publishing.cancel()
            await asyncio.wait([self._publishing])
        await self._publish_all()

    async def _keep_publishing(self) -> None:
        while self._unpublished:
            await self._publish_all()
            await asyncio.sleep(_PAUSE_S)

    async def _publish_all(self) -> None:
        with suppress(Unavailable):
            while names := list(islice(self._unpublished, _MOST_PER_CALL)):
                self._unpublished.difference_update(names)  # one may change again meanwhile
                try:
                    await self._link.run(_PUBLISH, self._keys, [MOST_KEPT, *names])
                except BaseException:
                    self._unpublished.update(names)
                    raise
