"""Campaign ids, furthest from plan first."""

from bisect import insort
from typing import Any, NamedTuple

from service.budgets.keys import NAMES, OFF_PLAN
from service.budgets.slices import Slices
from service.store.link import RedisLink

_NAMES_PER_TRIP = 100


class Ranking(NamedTuple):
    ids: list[str]  # those of the page asked for
    matches: int


async def rank(link: RedisLink, search: str, offset: int, limit: int) -> Ranking:
    """Keeps those whose id or name contains `search`, in any case."""
    if search:
        ids = await _search(link, search.casefold())
        return Ranking(ids[offset : offset + limit], len(ids))
    async with link.session() as redis:
        page: Any = await redis.zrevrange(OFF_PLAN, offset, offset + limit - 1)
        return Ranking([name.decode() for name in page], await redis.zcard(OFF_PLAN))


async def _search(link: RedisLink, folded: str) -> list[str]:
    """Walks the names, not the ranks: those move during the walk, and a match could be missed."""
    scored: list[tuple[float, str]] = []
    seen: set[str] = set()  # a scan may give an entry twice
    slices, cursor = Slices(), 0
    while True:
        async with link.session() as redis:
            names: Any
            cursor, names = await redis.hscan(NAMES, cursor, count=_NAMES_PER_TRIP)
            found = [
                key.decode()
                for key, name in names.items()
                if folded in key.decode().casefold() or folded in name.decode().casefold()
            ]
            scores = await redis.zmscore(OFF_PLAN, found) if found else []
        for campaign_id, score in zip(found, scores, strict=True):
            if score is not None and campaign_id not in seen:
                seen.add(campaign_id)
                insort(scored, (score, campaign_id))
        if not cursor:
            return [campaign_id for _, campaign_id in reversed(scored)]
        await slices.rest_if_due()
