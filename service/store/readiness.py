"""Whether Redis would book a win now: a script must write, by the road that bids take."""

import asyncio

from redis.crc import key_slot

from service.errors import Unavailable
from service.store.link import RedisLink
from service.store.scripts import load_script

_PROBE_TAGS = 16  # their slots are spread over the shards
_PROBE = load_script("probe.lua")  # it may run with memory full, as settling does


async def check_ready(link: RedisLink) -> None:
    """Raises Unavailable. One shard of a cluster is enough, since its campaigns can be served."""
    async with link.session(urgent=True):  # connects, so that the shards are known
        keys = [f"{link.key_prefix}:{{ready:{n}}}".encode() for n in range(_PROBE_TAGS)]
        by_shard = {link.shard_of(key_slot(key)): key for key in keys}
    refusals = await asyncio.gather(*(_refusal(link, *probe) for probe in by_shard.items()))
    if all(refusals) and refusals[0]:
        raise refusals[0].with_traceback(None)


async def _refusal(link: RedisLink, shard: str, key: bytes) -> Unavailable | None:
    try:
        (reply,) = await link.run_on_shard(shard, _PROBE, [([key], ())])
    except Unavailable as error:
        return error
    return reply if isinstance(reply, Unavailable) else None
