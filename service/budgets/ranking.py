"""The index of campaigns by how far each is from its plan, and of their names."""

from bisect import insort
from typing import Any, NamedTuple

from service.slices import Slices
from service.store.link import RedisLink

# A score is the distance from plan, as a share of the budget. Trouble ranks above any distance:
# from 1 to 2 when overspent, and this when the ledger is missing.
LOST_SCORE = 3
_NAMES_PER_TRIP = 100


class RankedPage(NamedTuple):
    """One page of the campaigns that match a search."""

    ids: list[str]
    matches: int


class Ranking:
    """Campaign ids, furthest from plan first."""

    def __init__(self, link: RedisLink) -> None:
        self._link = link
        self._scores = link.index_key("campaign:off_plan")
        self._names = link.index_key("campaign:names")

    async def score(self, campaign_id: str, off_plan: float, is_new: bool = False) -> None:
        async with self._link.session() as redis:
            await redis.zadd(self._scores, {campaign_id: off_plan}, xx=not is_new)

    async def mark_lost(self, campaign_id: str) -> None:
        await self.score(campaign_id, LOST_SCORE)

    async def set_name(self, campaign_id: str, name: str | None) -> None:
        async with self._link.session() as redis:
            await redis.hset(self._names, campaign_id, name or "")

    async def remove(self, campaign_id: str) -> None:
        async with self._link.session() as redis:
            await redis.zrem(self._scores, campaign_id)
            await redis.hdel(self._names, campaign_id)

    async def page(self, offset: int, limit: int, search: str = "") -> RankedPage:
        """Keeps those whose id or name contains `search`, in any case."""
        if search:
            ids = await self._search(search.casefold())
            return RankedPage(ids[offset : offset + limit], len(ids))
        async with self._link.session() as redis:
            page: Any = await redis.zrevrange(self._scores, offset, offset + limit - 1)
            return RankedPage([name.decode() for name in page], await redis.zcard(self._scores))

    async def _search(self, folded: str) -> list[str]:
        """Walks the names, not the ranks: those move meanwhile, and a match could be missed."""
        scored: list[tuple[float, str]] = []
        seen: set[str] = set()  # a scan may give an entry twice
        slices, cursor = Slices(), 0
        while True:
            async with self._link.session() as redis:
                names: Any
                cursor, names = await redis.hscan(self._names, cursor, count=_NAMES_PER_TRIP)
                found = [
                    key.decode()
                    for key, name in names.items()
                    if folded in key.decode().casefold() or folded in name.decode().casefold()
                ]
                scores = await redis.zmscore(self._scores, found) if found else []
            for campaign_id, score in zip(found, scores, strict=True):
                if score is not None and campaign_id not in seen:
                    seen.add(campaign_id)
                    insort(scored, (score, campaign_id))
            if not cursor:
                return [campaign_id for _, campaign_id in reversed(scored)]
            await slices.rest_if_due()
