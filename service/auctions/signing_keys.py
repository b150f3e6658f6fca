"""The keys that sign notice URLs: those that are set, and those that pacer made for itself."""

import asyncio
import secrets
from collections.abc import Sequence
from typing import Any

from service.store.link import RedisLink


class SigningKeys:
    """The first key signs and any verifies, so keys can be rotated with no notice lost.

    With no keys set, all hosts share one kept in Redis. If Redis loses it, a host that has signed
    with it puts it back, or files it among the former keys where another has been made meanwhile.
    """

    def __init__(self, link: RedisLink, configured: Sequence[bytes]) -> None:
        self.all = list(configured)
        self._link = link
        self._configured = list(configured)
        self._turn = asyncio.Lock()
        self._syncs_begun = self._syncs_done = 0

    async def sync(self) -> None:
        """Agrees with Redis as of this call or later. Calls that overlap share the work."""
        begun_before = self._syncs_begun
        async with self._turn:
            if self._syncs_done <= begun_before:
                self._syncs_begun += 1
                self.all = [*self._configured, *await self._shared_keys()]
                self._syncs_done = self._syncs_begun

    async def _shared_keys(self) -> list[bytes]:
        current_key, former_key = map(self._link.index_key, ("signing_key", "former_signing_keys"))
        own = [] if self._configured else self.all
        async with self._link.session() as redis:
            current: Any = await redis.get(current_key)
            if current is None and not self._configured:
                await redis.set(current_key, own[0] if own else secrets.token_hex(32), nx=True)
                current = await redis.get(current_key)
            former: Any = await redis.smembers(former_key)
            if unshared := set(own) - {current, *former}:
                await redis.sadd(former_key, *unshared)
        return [key for key in (current, *former, *unshared) if key]
