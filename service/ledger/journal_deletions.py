"""When each campaign id was last deleted. Its earlier charges are then no ledger's to lack."""

from typing import Any

from service.ledger.scripts import ledger_script
from service.store.link import RedisLink

_KEPT_S = 400 * 86_400
_KEY = "journal:deletions"
_NOTE = ledger_script("journal_deletion.lua")


async def note_deletion(link: RedisLink, campaign_id: str) -> None:
    await link.run(_NOTE, [link.index_key(_KEY)], [campaign_id, _KEPT_S * 10**6])


async def deletions_since(link: RedisLink, since_s: float) -> dict[str, float]:
    async with link.session() as redis:
        found: Any = await redis.zrangebyscore(
            link.index_key(_KEY), since_s * 1e6, "+inf", withscores=True
        )
    return {name.decode(): at_us / 1e6 for name, at_us in found}
