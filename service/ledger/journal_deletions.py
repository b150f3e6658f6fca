"""When each campaign id was last deleted. Its earlier charges are then no ledger's to lack."""

from typing import Any

from service.store.link import RedisLink

_KEPT_S = 400 * 86_400
_KEY = "journal:deletions"


async def note_deletion(link: RedisLink, campaign_id: str) -> None:
    key, now_s = link.index_key(_KEY), await link.now_s()
    async with link.session() as redis:
        await redis.zadd(key, {campaign_id: now_s})
        await redis.zremrangebyscore(key, "-inf", now_s - _KEPT_S)


async def deletions_since(link: RedisLink, since_s: float) -> dict[str, float]:
    async with link.session() as redis:
        found: Any = await redis.zrangebyscore(
            link.index_key(_KEY), since_s, "+inf", withscores=True
        )
    return {name.decode(): at_s for name, at_s in found}
